defaults:
  - classify_schema
  - compute: auto
  - _self_
