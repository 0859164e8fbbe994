# Ausgrid's solar homes. Use is general consumption plus controlled load; export is gross generation.
# The skipped hour is zero, and the repeated hour holds two.
shape: days
meter: Customer
date: date
value: "0:30..0:00"
stamp: end
imports: GC+CL
exports: GG
unit: kWh
date_order: dmy
timezone: Australia/Sydney
