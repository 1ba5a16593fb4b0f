"""`ocp-stream serve`: sets over HTTP, from a follower or a state file."""
