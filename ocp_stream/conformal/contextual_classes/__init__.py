"""The contextual method for classes: each key's threshold, from its own scores and all keys'.

docs/internals/contextual-classes.md gives the whole on one page.

    pool         the recent scores of all keys, which no single key can take over
    window       a key's own recent scores, and their quantile together with the pool
    debt         the misses beyond alpha, which correct the level and give the bound on misses
    calibration  joins these, for all classes together or for each class apart
"""
