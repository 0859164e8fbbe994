# Winter is May to August.
winter: 05-01
summer: 09-01
