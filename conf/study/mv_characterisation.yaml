# @package _global_
# Ramos, Duarte, Duarte and Vale: eight indices vote on four methods. Give constraints= for the last two.
level: customer
accuracy: tree
days: working
select: votes
choose: index
grids:
  - {methods: [kmeans, ncut, pck_means, mpck_means], k: 2..20}
