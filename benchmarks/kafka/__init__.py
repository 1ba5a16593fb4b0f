"""`run` on a real broker, beside its peers."""
