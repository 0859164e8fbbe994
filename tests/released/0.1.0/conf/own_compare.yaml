defaults:
  - compare_schema
  - shared/common
  - shared/reading
  - shared/methods
  - shared/selecting
  - shared/clustering
  - shared/study
  - seasons: north
  - study: quick
  - compute: auto
  - _self_

input: ???              # a file, folder, glob or store
output: runs/compare
methods: null           # these five replace the study's own values: [kmeans,som]
k: null                 # 5..20
normalise: null         # [unit,peak]
prebin: null            # [none,amc,integral]
zeros: null             # [separate,keep]
