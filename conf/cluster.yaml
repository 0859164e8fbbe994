defaults:
  - cluster_schema
  - seasons: north
  - read: null
  - compute: auto
  - _self_
