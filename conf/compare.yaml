defaults:
  - compare_schema
  - seasons: north
  - study: quick
  - read: null
  - compute: auto
  - _self_
