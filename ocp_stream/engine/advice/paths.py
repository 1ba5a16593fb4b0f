"""Says so when `--path-length` doesn't fit the messages, which would otherwise be silent."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from ocp_stream.engine.advice.evidence import Caution
from ocp_stream.engine.engine import Engine
from ocp_stream.engine.events import Event, Path, PathOutcome, Prediction

# A few strays are routine, as when a service starts in the middle of a day's forecasts.
_FEW, _NOTABLE_SHARE = 20, 0.1
# In paths' worth of predictions. One horizon may come for many keys before the next does.
_PATIENCE = 10_000


class PathWatch:
    """Of what the engine has answered since this began."""

    def __init__(self, engine: Engine) -> None:
        self._engine, self._before = engine, replace(engine.counts)
        self._length = engine.settings.path_length or 0
        self._events: Counter[type] = Counter()

    def read(self, events: Sequence[Event], *, finished: bool = False) -> list[Caution]:
        """The caution that holds now, if any."""
        if not self._length:
            return []
        self._events.update(map(type, events))
        counts, length, predictions = self._engine.counts, self._length, self._events[Prediction]
        outside = counts.outside_paths - self._before.outside_paths
        expired = counts.expired_paths - self._before.expired_paths
        few = 1 if finished else _FEW
        rule = f"--path-length {length} needs exactly {length} variants of a key with one time"
        if outside >= max(few, _NOTABLE_SHARE * predictions):
            text = f"{outside:,} of {predictions:,} predictions fit no path: {rule}."
        elif not self._events[Path] and predictions >= length * (1 if finished else _PATIENCE):
            text = f"None of {predictions:,} predictions has completed a path: {rule}."
        elif expired >= max(_FEW, self._events[PathOutcome]):
            text = (
                f"{expired:,} paths expired, and {self._events[PathOutcome]:,} got all their "
                f"labels: {rule}, and their labels before the predictions are evicted."
            )
        else:
            return []
        return [Caution(text, check="paths")]
