# Smart Grid, Smart City: CD_INTERVAL_READING_ALL_NO_QUOTES.csv. Use is general supply plus controlled load.
shape: long
meter: CUSTOMER_ID
timestamp: READING_DATETIME
value: GENERAL_SUPPLY_KWH+CONTROLLED_LOAD_KWH
exports: GROSS_GENERATION_KWH+NET_GENERATION_KWH
unit: kWh
