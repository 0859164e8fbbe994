"""All that lies between a utility's file and the store."""
