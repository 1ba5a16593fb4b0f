"""Cautions about labels and sets that are well formed, but would mislead.

`checks.py` is the one set of checks. It reads `Evidence`, which a backtest makes of all its rows,
and `Advisor` of a bounded sample of a running engine's.
"""

from ocp_stream.engine.advice.advisor import Advisor
from ocp_stream.engine.advice.checks import check_alphas, check_labels
from ocp_stream.engine.advice.evidence import CHECKS, Caution, Evidence

__all__ = ["CHECKS", "Advisor", "Caution", "Evidence", "check_alphas", "check_labels"]
