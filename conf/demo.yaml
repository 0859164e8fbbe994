defaults:
  - demo_schema
  - shared/common
  - shared/reading
  - shared/methods
  - shared/selecting
  - shared/clustering
  - seasons: north
  - compute: auto
  - _self_

meters: 300             # synthetic meters, each with a year of days; they are kept in store/
output: runs/demo
method: kmeans
k: 6..12                # or a range to choose from: 5..20, 5..50:5 or [5,8,11]
normalise: null         # unit (default for days), peak (default for customers), demin, mean, l1 or none
zeros: separate         # separate: all-zero rows form cluster -1; keep: they are clustered with the rest
prebin: none            # amc (monthly use) or integral: cluster each bin alone, with its own best k
previous: null          # an earlier run, whose settings, centres and pattern numbers carry on
