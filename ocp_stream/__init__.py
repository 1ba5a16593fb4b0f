"""Prediction sets that hold their coverage under drift and late labels."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ocp_stream.backtest.api import run_backtest as run_backtest
    from ocp_stream.conformal.adaptive import Adaptive as Adaptive
    from ocp_stream.conformal.baselines.aci import ACI as ACI
    from ocp_stream.conformal.baselines.dtaci import DtACI as DtACI
    from ocp_stream.conformal.baselines.pid import PID as PID
    from ocp_stream.conformal.baselines.rolling import Rolling as Rolling
    from ocp_stream.conformal.baselines.saocp import SAOCP as SAOCP
    from ocp_stream.conformal.baselines.split import Split as Split
    from ocp_stream.conformal.calibrator import DriftEvent as DriftEvent
    from ocp_stream.conformal.driftocp import DriftOCP as DriftOCP
    from ocp_stream.conformal.full.driftocp_full import DriftOCPFull as DriftOCPFull
    from ocp_stream.conformal.sets import PredictionSet as PredictionSet
    from ocp_stream.conformal.shifts import ShiftDetector as ShiftDetector
    from ocp_stream.errors import InputError as InputError
    from ocp_stream.errors import OcpError as OcpError
    from ocp_stream.errors import StateError as StateError
    from ocp_stream.follower.app_copy import NotReady as NotReady
    from ocp_stream.follower.follower import Follower as Follower
    from ocp_stream.frames.planning import probability_above as probability_above
    from ocp_stream.stream import Stream as Stream

# Loaded on first use, so that `--help` doesn't wait for numpy, nor `DriftOCP` for polars.
_HOMES = {
    "ACI": "conformal.baselines.aci",
    "Adaptive": "conformal.adaptive",
    "DriftEvent": "conformal.calibrator",
    "DriftOCP": "conformal.driftocp",
    "DriftOCPFull": "conformal.full.driftocp_full",
    "DtACI": "conformal.baselines.dtaci",
    "Follower": "follower.follower",
    "InputError": "errors",
    "NotReady": "follower.app_copy",
    "OcpError": "errors",
    "PID": "conformal.baselines.pid",
    "PredictionSet": "conformal.sets",
    "Rolling": "conformal.baselines.rolling",
    "SAOCP": "conformal.baselines.saocp",
    "ShiftDetector": "conformal.shifts",
    "Split": "conformal.baselines.split",
    "StateError": "errors",
    "Stream": "stream",
    "probability_above": "frames.planning",
    "run_backtest": "backtest.api",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
