"""From readings in kWh to the days that a store holds."""
