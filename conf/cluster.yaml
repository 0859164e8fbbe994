defaults:
  - cluster_schema
  - seasons: north
  - compute: auto
  - _self_
