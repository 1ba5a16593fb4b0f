"""A read-only copy of an app's calibration, kept up to date from its changelog or a state file."""
