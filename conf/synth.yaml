defaults:
  - synth_schema
  - shared/common
  - shared/reading
  - compute: auto
  - _self_

output: stores/synth    # profiles/ and customers.csv, which has each meter's true class
meters: 1000
days: 365
interval: null          # minutes a slot; 30, or that of the input
start: "2025-01-01"
input: null             # real data to resample, instead of invented households and businesses
noise: 0.1              # spread of the log-normal factor on each resampled reading
