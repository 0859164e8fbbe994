# Low Carbon London, as UK Power Networks publishes it. Its timestamps are in GMT all year.
# Whether a timestamp starts or ends its half hour is not confirmed, so the reader may ask for read.stamp.
shape: long
meter: LCLid
timestamp: DateTime
value: KWH/hh (per half hour)
unit: kWh
date_order: dmy
utc: true
timezone: Europe/London
