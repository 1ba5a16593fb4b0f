"""A method is a model (optional), a score and a calibrator for each alpha."""
