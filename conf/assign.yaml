defaults:
  - assign_schema
  - shared/common
  - shared/reading
  - shared/selecting
  - compute: auto
  - _self_

input: ???              # a file, folder, glob or store
model: ???              # a run folder of cluster or compare
output: runs/assign
