# REFIT: one file per house, whose whole power is sampled about every 8 seconds.
shape: long
meter: none
timestamp: Unix
value: Aggregate
unit: W
sampled: true
timezone: Europe/London
