# @package _global_
pairwise_rows: 10000    # of each candidate and bin, in a study
select: matrix          # matrix: combined index, then weighted ranks of usefulness; votes: indices vote
finalists: 6
rounds: 3               # of voting, at most
accuracy: null          # tree or pnn: also test a classifier of shape indices on each finalist
stability_runs: 2       # refits of each finalist under other seeds, and as many on resamples
threshold: null         # days that a cluster must cover to count; null is 5% of the meters times 14
weights:
  zero_profile: 1
  threshold_ratio: 2
  total_error: 6
  peak_error: 6
  peak_coincidence: 3
  weekday_entropy: 4
  month_entropy: 4
  total_entropy: 5
  peak_entropy: 5
