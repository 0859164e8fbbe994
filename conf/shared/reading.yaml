# @package _global_
read:                   # for raw exports; null is inferred, and the job says what it inferred
  timezone: null        # such as Europe/Madrid; needed for stamps in UTC
  utc: false            # true if stamps are in UTC and do not say so
  unit: null            # kWh, Wh, MWh, kW, W or MW
  stamp: null           # start or end of the interval
  flow: import          # export, or net (import less export)
  date_order: null      # dmy, mdy or ymd
  decimal: null         # point or comma
  interval: null        # minutes that a reading covers
  cumulative: null      # true for a register that only rises
  encoding: null        # of text that is not UTF-8 or UTF-16; cp1252
  meter: null           # columns, by name or number
  timestamp: null
  date: null
  time: null
  period: null
  value: null           # A+B adds two
  register: null
clean:
  conflicts: last       # of two readings for one time: last, first, mean or drop
  max_conflicts: 0.3    # a larger share of conflicts means an overlooked column, and stops the job
  short_gap: 60         # minutes; longer gaps are estimated from similar days
  max_missing: 0.4      # a day with a larger share missing is dropped
  spike_factor: 5.0     # times the peaks of the days around
  replace_spikes: false
