# Fluvius's open quarter-hour profiles. The timestamps are local time, although they end in Z.
shape: long
meter: EAN_ID
timestamp: Datum_Startuur
date_format: "%Y-%m-%dT%H:%M:%S.%fZ"
stamp: start
value: Volume_Afname_KWh
exports: Volume_Injectie_KWh
unit: kWh
