defaults:
  - demo_schema
  - seasons: north
  - read: null
  - compute: auto
  - _self_
