"""Each module here is one clustering method, with its options."""
