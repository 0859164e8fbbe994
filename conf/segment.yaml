defaults:
  - segment_schema
  - seasons: north
  - read: null
  - compute: auto
  - _self_
