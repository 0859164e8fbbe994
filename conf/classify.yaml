defaults:
  - classify_schema
  - shared/common
  - shared/reading
  - shared/selecting
  - compute: auto
  - _self_

model: ???              # a run of cluster, to train; or a run of classify, to classify new customers
input: null             # readings; to train, null is the model's own
indices: null           # or a table of meter_id and f1 to f5, to classify
output: runs/classify
classifier: tree        # or pnn, a probabilistic neural network
customers: null         # a table of meter_id and attributes to use beside the shape indices
attributes: null        # its columns to use, as [heating,rooms]; null is all
max_rules: 40           # before pruning
train_rows: 50000       # more rows than this are sampled
