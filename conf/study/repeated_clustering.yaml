# @package _global_
# Kim, Ko, Song and Choi: error distance and similarity of patterns for four methods.
level: customer
accuracy: pnn
choose: index
grids:
  - {methods: [kmeans, repeated_kmeans, hierarchical, fuzzy_cmeans], k: "8..20:2"}
