defaults:
  - bills_schema
  - read: null
  - compute: auto
  - _self_
