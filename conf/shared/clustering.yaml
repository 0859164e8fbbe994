# @package _global_
level: day              # day: a row a meter and day; customer: a row a meter, its average day
days: all               # all, working, saturday, sunday (with holidays), weekday or weekend; weekday+weekend joins two
period: all             # month gives a row a meter and month (level=customer)
season: null            # use one season of `seasons`, such as winter
holidays: null          # a country code, such as CH or GB-ENG
sweep_rows: 100000      # rows on which each k of a range is fitted and scored
pairwise_rows: 20000    # silhouette, dunn, hubert and ps are exact up to this many rows, and sampled above
amc_edges: [1, 50, 150, 400, 600, 1200, 2500, 4000]  # kWh a month
integral_bins: 8
constraints: null       # for pck_means and mpck_means: a table of meter_a, meter_b, link (must or cannot)
constraint_label: null  # or the name of a partly filled column of that table, beside meter_id
