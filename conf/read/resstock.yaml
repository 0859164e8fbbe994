# ResStock and ComStock time series of single buildings. All are stamped in Eastern Standard Time.
# For local days, add the buildings' zone, as in read.timezone=America/Denver.
shape: long
timestamp: timestamp
value: out.electricity.total.energy_consumption
stamp: end
unit: kWh
clock: UTC-5
timezone: Etc/GMT+5
