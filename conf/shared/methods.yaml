# @package _global_
# Options of each method, set as kmeans.n_init=10
kmeans:
  init: k-means++       # or random
  n_init: 4             # restarts
  max_iter: 300
  tol: 1.0e-4
  sample_size: auto     # rows for the restarts; null is all
cvmm:
  n_pcs: 12             # principal components, or a share of variance such as 0.975
  max_pcs: 20           # the cap for a share
  init: average         # or kmeans
  init_rows: 10000      # rows for average linkage
  families: null        # all of [indep,gaussian,student,clayton,gumbel,frank]
  truncation: null      # trees to fit; null is all
  assignment: hard      # soft weights the M-step by membership
  max_iter: 50
  tol: 1.0e-5
  criterion: aic        # or bic, to choose from a range of k
  unusual_share: 0.01
  em_rows: 50000        # shortcuts; the paper's algorithm is null, null, false, 0, 0
  vine_rows: 3000
  warm_start: true
  refit_change: 0.005
  reselect_change: 0.25
gmm:
  covariance: full      # or diag
  max_iter: 100
  tol: 1.0e-3
  max_rows: 50000       # here and below: above this, a sample is fitted and the rest assigned
  criterion: bic
  unusual_share: 0.01
hierarchical:
  linkage: average      # weighted, complete, ward or single
  max_rows: 10000
som:                    # k is the number of nodes: 9, 16, 25 ... for a square map
  epochs: 30
  last_radius: 0.3
som_kmeans:
  side: null            # of the map; null is 3 times the root of k
  epochs: 30
  last_radius: 0.3
repeated_kmeans:
  n_splits: 3
  min_size: 0.03        # only larger clusters are split: rows, or a share of them
fuzzy_cmeans:
  fuzziness: 1.2
  max_iter: 300
  tol: 1.0e-4
ncut:
  n_neighbors: 7
  max_rows: 2500
pck_means:
  weight: 1.0           # the cost of breaking a constraint
  max_iter: 100
  max_rows: 5000
mpck_means:
  weight: 1.0
  max_iter: 100
  max_rows: 5000
