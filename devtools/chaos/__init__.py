"""Runs the service under faults on a real broker, and audits its output. The tests share it."""
