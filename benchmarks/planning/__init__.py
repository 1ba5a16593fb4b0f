"""Quantiles and paths on tables of many keys: `python -m benchmarks.planning FOLDER`."""
