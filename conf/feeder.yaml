defaults:
  - feeder_schema
  - shared/common
  - shared/reading
  - shared/selecting
  - compute: auto
  - _self_

model: ???              # a run of cluster or compare
customers: ???          # a table of meter_id, feeder, month and kwh (or a column a month), and attributes
input: null             # metered customers' readings; null is the model's own
output: runs/feeder
attributes: null        # columns that help to choose a class; null is all
holidays: null          # a country code; null is the model's
feeder_size: 25         # meters in a test feeder
