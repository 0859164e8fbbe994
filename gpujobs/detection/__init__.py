"""Cars, solar panels and broken meters, as the readings suggest them."""
