"""Where a key stands, for `inspect` and `Stream.status`."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol, runtime_checkable

from ocp_stream.engine.keys import Key
from ocp_stream.engine.methods.method import Method


class _LevelFields(NamedTuple):
    alpha: float
    stage: int | None
    round: int | None
    calibration_size: int | None
    threshold: float | None
    coverage: float | None


class LevelStatus(_LevelFields):
    """`thresholds` is no item of the tuple, which callers unpack."""

    thresholds: dict[str, float] | None = None
    """Under `by_class`, that of each class that has had a label."""

    def _asdict(self) -> dict[str, Any]:
        fields = super()._asdict()
        return fields if self.thresholds is None else fields | {"thresholds": self.thresholds}

    def __repr__(self) -> str:
        fields = ", ".join(f"{name}={value!r}" for name, value in self._asdict().items())
        return f"LevelStatus({fields})"


class _KeyFields(NamedTuple):
    key: str
    labels_seen: int
    pending: int
    levels: list[LevelStatus]


class KeyStatus(_KeyFields):
    """`variant` is no item of the tuple, which callers unpack."""

    variant: str | None = None

    def __repr__(self) -> str:
        fields = super().__repr__()
        return fields if self.variant is None else f"{fields[:-1]}, variant={self.variant!r})"


@runtime_checkable
class ClassMethod(Protocol):
    """A method for classes whose thresholds a key's own `status` can't give."""

    def class_thresholds(self, key: Any) -> Sequence[float | dict[str, float]]:
        """At each alpha: one for all classes, or one for each class that has had a label."""


def status_of(key: Key, method: Method, alphas: tuple[float, ...], pending: int) -> KeyStatus:
    judged = [key.labels_seen - count for count in key.unjudged or [0] * len(alphas)]
    levels = [
        LevelStatus(alpha, stage, round, size, threshold, covered / count if count else None)
        for alpha, ((stage, round, size), threshold), covered, count in zip(
            alphas, key.method.status(), key.covered, judged, strict=True
        )
    ]
    if isinstance(method, ClassMethod):
        for place, found in enumerate(method.class_thresholds(key.method)):
            if isinstance(found, dict):
                levels[place].thresholds = dict(sorted(found.items()))
            else:
                levels[place] = LevelStatus(*levels[place]._replace(threshold=found))
    status = KeyStatus(key.name, key.labels_seen, pending, levels)
    status.variant = key.variant
    return status
