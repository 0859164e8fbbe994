defaults:
  - price_schema
  - compute: auto
  - _self_
