defaults:
  - submit_schema
  - site: cpu
  - _self_
