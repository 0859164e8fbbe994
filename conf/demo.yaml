defaults:
  - demo_schema
  - seasons: north
  - compute: auto
  - _self_
