"""Runs the jobs of a `Work` in worker processes."""

from ocp_stream.pool.pool import Pool

__all__ = ["Pool"]
