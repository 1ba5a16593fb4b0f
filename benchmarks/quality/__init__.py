"""How good each method's sets are: `python -m benchmarks.quality [FOLDER]`."""
