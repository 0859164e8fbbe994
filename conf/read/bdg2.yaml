# Building Data Genome 2: electricity.csv or electricity_cleaned.csv. Each site is on its own local time.
# The files of other fuels have the same layout, and must be left out of the input.
shape: wide
timestamp: timestamp
unit: kWh
