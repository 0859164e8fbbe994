defaults:
  - typical_schema
  - read: null
  - compute: auto
  - _self_
