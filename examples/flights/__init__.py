"""Every flight out of New York in 2013, as a stream of predictions and late labels."""
