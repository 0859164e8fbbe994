# @package _global_
# Toussaint and Moodley, table 4. Experiments 3 and 4 share the wider range for k-means.
# It is thousands of fits for each normalisation: narrow it with normalise=unit.
finalists: 7
choose: index
grids:
  - {methods: kmeans, k: "5..136:3", zeros: [keep, separate], normalise: &all [unit, demin, peak, mean, none]}
  - {methods: som, k: [25, 49, 81, 121, 169, 225, 289, 361, 441, 529, 625, 729, 841], zeros: [keep, separate], normalise: *all}
  - {methods: som_kmeans, k: "5..136:3", zeros: [keep, separate], normalise: *all, options: {side: [30, 40, 50, 60, 70, 80, 90]}}
  - {methods: som, k: [4, 9, 16, 25], prebin: amc, zeros: keep, normalise: *all}
  - {methods: som_kmeans, k: 2..19, prebin: amc, zeros: keep, normalise: *all, options: {side: [4, 7, 11, 15, 20]}}
  - {methods: kmeans, k: 2..19, prebin: [amc, integral], zeros: [keep, separate], normalise: *all}
