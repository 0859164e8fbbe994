defaults:
  - ingest_schema
  - shared/common
  - shared/reading
  - compute: auto
  - _self_

input: ???              # a file, folder or quoted glob
output: stores/ingest
interval: null          # minutes a slot; null is the coarsest of the meters
append: false           # add to the store at output; corrected readings replace old ones
