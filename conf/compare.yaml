defaults:
  - compare_schema
  - seasons: north
  - study: quick
  - compute: auto
  - _self_
