# Pecan Street's 15-minute files. The column grid is net power, which is negative while a home exports.
shape: long
meter: dataid
timestamp: local_15min
value: grid
unit: kW
