defaults:
  - ingest_schema
  - shared/common
  - compute: auto
  - _self_

input: ???              # a file, folder or quoted glob
output: stores/ingest
interval: null          # minutes a slot, to coarsen the readings
