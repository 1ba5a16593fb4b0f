"""`ocp-stream update`: a saved state takes one night's labels and predictions."""
