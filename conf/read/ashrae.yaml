# ASHRAE's Great Energy Predictor III: train.csv. Meter 0 is electricity. Each site is on its own local time.
# Buildings 0 to 104 are in kBTU, and are left out. To add them to the store, run again with
# append=true read.where.building_id=0..104 read.multiplier=0.2931
shape: long
meter: building_id
timestamp: timestamp
value: meter_reading
unit: kWh
where:
  meter: "0"
  building_id: "105..1448"
