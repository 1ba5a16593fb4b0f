"""Where a key stands, for `inspect` and `Stream.status`."""

from typing import Any, NamedTuple

from ocp_stream.engine.keys import Key
from ocp_stream.engine.methods.method import Recipe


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


def status_of(key: Key, recipe: Recipe, pending: int) -> KeyStatus:
    alphas = recipe.alphas
    judged = [key.labels_seen - count for count in key.unjudged or [0] * len(alphas)]
    levels = [
        LevelStatus(alpha, stage, round, size, threshold, covered / count if count else None)
        for alpha, ((stage, round, size), threshold), covered, count in zip(
            alphas, key.method.status(), key.covered, judged, strict=True
        )
    ]
    if recipe.by_class:
        for level, thresholds in zip(levels, key.method.class_thresholds(), strict=True):
            level.thresholds = dict(sorted(thresholds.items()))
    status = KeyStatus(key.name, key.labels_seen, pending, levels)
    status.variant = key.variant
    return status
