"""`ocp-stream serve`: requests a second, and latency while it follows a busy app."""
