# The Irish CER trial: File1.txt to File6.txt. A line is a meter, a code and kWh, with no header.
# The code 19503 is half hour 3 of day 195.
shape: long
meter: "1"
timestamp: "2"
value: "3"
day_one: "2009-01-01"
interval: 30
unit: kWh
timezone: Europe/Dublin
