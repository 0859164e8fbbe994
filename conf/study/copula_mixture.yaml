# @package _global_
# Sun, Konstantelos and Strbac: the copula mixture and six baselines, on customers' average days.
level: customer
accuracy: tree
shape_indices: [f1, f3, f4]
finalists: 7
stability_runs: 1
cvmm: {n_pcs: 0.975, max_pcs: 12}
choose: index
grids:
  - {methods: [cvmm, kmeans, gmm, hierarchical], k: 5..20, options: {linkage: [average, weighted, complete, ward]}}
