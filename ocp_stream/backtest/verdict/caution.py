"""One finding of a verdict, and how much it matters."""

from enum import IntEnum
from typing import NamedTuple


class Weight(IntEnum):
    """A verdict prints its findings in this order."""

    INPUT = 0
    """The input is suspect, so the figures may mean nothing."""
    SETS = 1
    """The figures are true, but the sets fail the user, as when a class is missed."""
    NEXT_STEP = 2
    """What to try, where no method held the level."""
    RESULT = 3
    """No fault: a figure that the user asked for. It is listed among the reasons."""
    DETAIL = 4
    """Worth knowing, but it does not change what to do."""


class Caution(NamedTuple):
    """`text` is whole sentences: what was found, then what to do about it."""

    text: str
    weight: Weight = Weight.DETAIL
    gist: str | None = None
    """Completes "..., but". The headline takes the gist of the weightiest caution that has one."""
