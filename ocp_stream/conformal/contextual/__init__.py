"""The contextual method: one model of the error for all keys, and conformal quantiles on top.

docs/internals/contextual.md gives the whole on one page. The files, in the order of the work:

    history      what a key remembers of its own errors
    categories   features that are text or dates, as numbers
    typical      the size of an error from the row alone, and the range of each feature
    context      a row's unit, and its inputs, which are free of units
    experts      three quantile regressions on those inputs, trained on a `sample`
    mixture      one band from the three
    model        joins the last four
    pulse        the common scale, which follows a change that all keys share
    levels       the conformal quantiles, corrected by a `debt`, which gives the bound on misses
    ties         ends that reach 0, and stop there
    gate         which labels are learnt in common, by each key's `shares`
    shared       joins all these: it turns `requests` into `records`, and learns labels
    watch        a key's drift events, which change no set

`elementwise` lets the same code serve one row or many, and `migration` reads older states.
"""
