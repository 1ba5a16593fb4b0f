"""Online learners: each is a plain predictor, and can be frozen for full conformal sets."""
