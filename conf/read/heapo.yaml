# HEAPO: the files in smart_meter_data/15min. Use is all that a household received, with its heat pump.
shape: long
meter: Household_ID
timestamp: Timestamp
value: kWh_received_Total
imports: kWh_received_Total
exports: kWh_returned_Total
unit: kWh
utc: true
timezone: Europe/Zurich
