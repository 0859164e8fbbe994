"""Tables that go with the readings: customers, bills, prices, constraints and temperatures."""
