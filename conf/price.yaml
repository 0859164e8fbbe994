defaults:
  - price_schema
  - shared/common
  - shared/reading
  - shared/selecting
  - compute: auto
  - _self_

input: ???              # a file, folder, glob or store
output: runs/price
model: null             # a run of price, to rate new customers by its tariff
level: day              # or customer: one rate over the whole period
prices: null            # a table of timestamp and price, or one day's curve
a: null                 # or the cost model, price = a * load + b
b: null
fit: null               # or a table of timestamp, demand and price, to fit a and b
load: null              # a table of system load for the cost model; null sums the profiles, in kW
load_scale: null        # multiplies the load; with fit= and no load=, null matches the mean demand
typical_day: false      # price every date by the mean day of the prices
tables:                 # for those three tables, where they are not plain
  price: null           # column names
  demand: null
  stamp: null           # start or end
grouping: gkc           # optimal (as few groups, least error), skc, or profile (the gameable baseline)
rho: null               # the most that a rate may differ from a cost; 0.5
groups: null            # or a number of groups, for which the least rho is found
k: 30                   # profile clusters, for skc, profile and the audit's comparison
theta: 0.1              # the effort that a strategic customer will make, from 0 to 1
audit: true
inspect: null           # the group whose kinds of profile are drawn; null is a large, diverse one
