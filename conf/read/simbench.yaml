# SimBench: LoadProfile.csv. Its values are shares of a load's rated power, so each profile is that of 1 kW.
shape: wide
timestamp: time
value: "*_pload"
unit: kW
date_order: dmy
