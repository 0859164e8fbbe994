defaults:
  - submit_schema
  - shared/site
  - site: cpu
  - _self_

# The job follows two dashes: gpujobs submit site=NAME -- cluster input=...
dry_run: false          # print the batch script, and queue nothing
wait: false             # wait for the job, and exit with its status
