defaults:
  - synth_schema
  - compute: auto
  - _self_
