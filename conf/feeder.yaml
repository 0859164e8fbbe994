defaults:
  - feeder_schema
  - compute: auto
  - _self_
