defaults:
  - detect_schema
  - compute: auto
  - _self_
