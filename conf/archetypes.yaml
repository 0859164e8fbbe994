defaults:
  - archetypes_schema
  - shared/common
  - shared/reading
  - shared/selecting
  - compute: auto
  - _self_

model: ???              # a run of cluster or compare
customers: ???          # a table of meter_id and attributes
input: null             # readings; null is the model's own
output: runs/archetypes
attributes: null        # columns to use, as [heating,rooms]; null is all
ranges: {}              # edges for numbers, as ranges.floor_area=[50,80,150]; else quartiles
archetypes: {}          # as archetypes.NAME.heating='heat pump'; else one for each value
holidays: null          # a country code; null is the model's
