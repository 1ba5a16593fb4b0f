"""What the checks read, and what they return."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ocp_stream.conformal.arrays import Floats

Flags = NDArray[np.bool_]

CHECKS = (
    "alpha",
    "unknown_classes",
    "misnamed_class",
    "outside_support",
    "placeholder",
    "scale",
    "one_class",
    "selective_labels",
    "label_delay",
    "late_labels",
    "empty_sets",
    "full_sets",
)
"""The checks that hold for as long as their fault lasts, by their names in the metric."""

LOW_SHARE = 0.9
"""Coverage that rests on a lower share of the predictions is shown with that share."""
MISSES_TO_CALIBRATE = 3
"""A key's sets say little until it has had this many misses' worth of labels."""

_NAMES_SHOWN = 5


class Caution(NamedTuple):
    """`text` says what was seen and names the cure. `check` is a constant name for the fault.

    `gist` qualifies a verdict's headline, for a fault that no reader may pass over. With `fatal`,
    the sets can't reach their level until the fault is mended.
    """

    text: str
    gist: str | None = None
    check: str | None = None
    fatal: bool = False

    def for_python(self) -> str:
        """The text, with keywords in place of flags.

        >>> Caution("give --label-window DURATION with --default-label=0").for_python()
        'give label_window=DURATION with default_label=0'
        """
        return re.sub(
            r"(?<!\S)--([a-z-]+)( (?=[A-Z\d]|contextual|lac))?",
            lambda flag: flag[1].replace("-", "_") + ("=" if flag[2] else ""),
            self.text,
        )


@dataclass(frozen=True)
class Evidence:
    """Predictions in the order of their issue, as columns. A value that is not known is NaN.

    A class is given as its index in `names`.
    """

    labels: Floats
    """The labels seen, whether or not their predictions are among the rows."""
    prediction: Floats
    """A number, or the likeliest class."""
    confidence: Floats
    """The probability of the likeliest class."""
    label: Floats
    arrival: Floats
    """Grows with each label that came."""
    delay: Floats
    """Seconds from the prediction to its label."""
    variant: NDArray[np.int64]
    empty: Floats
    """1 if the set was empty, and 0 if not. NaN while its key had too few labels to calibrate."""
    full: Floats
    """Likewise, whether it held every class."""
    names: list[str]
    classes: Collection[str]
    """Those that any prediction gave a probability for."""
    excused: Flags
    """The rows whose lack of a label says nothing, as when it was not looked for."""
    has_all_classes: bool = True
    needs_window: bool = True
    """False for a table without times, whose blank labels can take a default at once."""
    in_time: int = 0
    """Under a label window, how many labels came within it. Defaults are not among them."""
    late: int = 0
    latest: int = 0
    """If not 0, scale and sets are judged on so many of the latest rows, so that a change shows."""

    @cached_property
    def labelled(self) -> Flags:
        return ~np.isnan(self.label)

    @cached_property
    def due(self) -> Flags:
        """The rows whose label would have come by now, unlike those at the end that still wait.

        A label is overtaken by those of later predictions. A row is due if it lies further behind
        the latest labelled row than 99% of the labels did when they came. Rows before the first
        labelled one are left out: after a restart, they are what is left of older ones. Each
        variant is judged alone, since the label of a longer horizon comes later.
        """
        due = np.zeros(len(self.label), dtype=np.bool_)
        by_variant = np.argsort(self.variant, kind="stable")
        for own in np.split(by_variant, np.flatnonzero(np.diff(self.variant[by_variant])) + 1):
            if len(rows := np.flatnonzero(self.labelled[own])):
                arrived = rows[np.argsort(self.arrival[own[rows]], kind="stable")]
                behind = np.maximum.accumulate(arrived) - arrived
                due[own[rows[0] : rows[-1] + 1 - int(np.quantile(behind, 0.99))]] = True
        return due & ~self.excused

    @cached_property
    def of_one_variant(self) -> Flags:
        """The rows of the commonest variant. An id's variants share a label, which counts once."""
        same: Flags = self.variant == np.bincount(self.variant, minlength=1).argmax()
        return same

    @property
    def labelled_share(self) -> float | None:
        """Of the rows that are due."""
        return float(self.labelled[self.due].mean()) if self.due.any() else None


def some(names: Iterable[str]) -> str:
    """The first few names, quoted."""
    distinct = sorted(set(names))
    shown = ", ".join(f'"{name[:40]}"' for name in distinct[:_NAMES_SHOWN])
    return shown + (", ..." if len(distinct) > _NAMES_SHOWN else "")


def ranks(values: Floats) -> Floats:
    """From 0 to 1. Equal values share the middle of their ranks."""
    _, place, counts = np.unique(values, return_inverse=True, return_counts=True)
    found: Floats = (np.cumsum(counts) - counts / 2)[place] / len(values)
    return found
