defaults:
  - archetypes_schema
  - compute: auto
  - _self_
