"""What `cluster`, `segment`, `compare` and `demo` share."""
