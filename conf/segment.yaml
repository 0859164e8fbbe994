defaults:
  - segment_schema
  - seasons: north
  - compute: auto
  - _self_
