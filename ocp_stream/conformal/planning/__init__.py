"""What planners decide on. docs/internals/planning.md says what each part guarantees.

spread      where a method expects a label, which the others build on
quantiles   a predictive distribution at given levels, and how to read it
calibration the scores and corrections behind those quantiles
of_one_key  the same for a key that learns alone
paths       an interval for a path's total, and a band for all of it
whole       sets for labels that are whole numbers
"""
