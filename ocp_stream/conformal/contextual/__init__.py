"""The contextual method: one model of the error for all keys, and conformal quantiles on top.

docs/internals/contextual.md gives the whole on one page. The files, in the order of the work:

    history   what a key remembers of its own errors
    typical   the size of an error from the row alone, and the range of each feature
    context   a row's unit, and its inputs, which are free of units
    experts   three quantile regressions on those inputs, trained on a `sample`
    mixture   one band from the three
    levels    the conformal quantiles and their correction, which gives the bound on misses
    ties      ends that reach 0, and stop there
    shared    joins all these: it issues sets and learns labels, in columns
    watch     a key's drift events, which change no set
"""
