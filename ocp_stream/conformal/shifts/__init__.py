"""An alarm on a model's errors: that their bias or spread changed, since when, and by how much.

Start at `detector`, which calls these in turn:

    runs            where errors come in runs, takes out the part that the previous error foretold
    ranks           ranks each error among all since the last event, which gives conformal p-values
    charts          twelve Shiryaev-Roberts charts bet on changes of the ranks' centre and spread
    wander          scales the bets down where the errors always wander that far
    history, daily  check that the errors themselves show the change, beyond a daily cycle's range

`pooled` and `steps` watch all keys together, with each time step as one observation.
"""

from ocp_stream.conformal.shifts.detector import Evidence, ShiftDetector
from ocp_stream.conformal.shifts.events import ShiftEvent
from ocp_stream.conformal.shifts.pooled import PooledShiftDetector

__all__ = ["Evidence", "PooledShiftDetector", "ShiftDetector", "ShiftEvent"]
