"""One module a clustering method, and the pattern library that they make."""
