"""The engine's side of `--quantiles`, `--path-length` and `--whole-numbers`.

The mathematics is in `conformal/planning/`. `planner` adds to the events of each step,
`path_events` fills the paths and judges them, and `paths` keeps those that are open.
"""
