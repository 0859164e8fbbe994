# @package _global_
# A small grid of the quick methods.
grids:
  - {methods: [kmeans, som_kmeans, repeated_kmeans], normalise: [unit, peak], k: [6, 9, 12, 16]}
