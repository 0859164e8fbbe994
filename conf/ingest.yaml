defaults:
  - ingest_schema
  - compute: auto
  - _self_
