defaults:
  - store_schema
  - compute: auto
  - _self_
