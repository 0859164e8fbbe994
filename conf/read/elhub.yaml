# Elhub's hourly consumption by price area and group. Each pair of them becomes one meter.
shape: long
meter: PRISOMRÅDE+FORBRUKSGRUPPE
timestamp: STARTTID
value: VOLUM_KWH
stamp: start
unit: kWh
timezone: Europe/Oslo
