defaults:
  - assign_schema
  - compute: auto
  - _self_
