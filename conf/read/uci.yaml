# UCI's ElectricityLoadDiagrams20112014: LD2011_2014.txt, with the mean kW of each quarter of an hour.
# A client is zero until it joins. The skipped hour is zero, and the repeated hour holds two.
shape: wide
timestamp: "1"
stamp: end
unit: kW
decimal: comma
timezone: Europe/Lisbon
