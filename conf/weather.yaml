defaults:
  - weather_schema
  - compute: auto
  - _self_
