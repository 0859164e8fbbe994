defaults:
  - doctor_schema
  - compute: auto
  - _self_
