"""The experiments of Liang, Ren and Chen, run with the product's own classes.

Each is a module with `steps(quick)`, `run(seed, quick, tick)` and `table(results)`.
"""
