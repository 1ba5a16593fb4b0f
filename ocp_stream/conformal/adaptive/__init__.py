"""The adaptive method: a conformal quantile of errors that are first centred and scaled.

`forecaster` predicts the centre and scale of the next error, `window` keeps recent errors with the
forecasts that were issued for them, `level` makes the set of one alpha, and `tracker` joins them.
"""

from ocp_stream.conformal.adaptive.calibrator import Adaptive

__all__ = ["Adaptive"]
