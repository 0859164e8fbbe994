# @package _global_
# Options of each method, set as kmeans.n_init=10
kmeans:
  init: k-means++       # or random
  n_init: 4             # restarts
  max_iter: 300
  tol: 1.0e-4
  sample_size: auto     # rows for the restarts; null is all
