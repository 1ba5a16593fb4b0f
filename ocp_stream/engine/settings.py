"""What an engine computes, and how much it may keep."""

import math
from dataclasses import dataclass
from typing import Literal, get_args

from ocp_stream.conformal.classes import ClassAlphas, same_class
from ocp_stream.conformal.planning.quantiles import quantile_levels
from ocp_stream.conformal.scores import LabelKind
from ocp_stream.engine import values
from ocp_stream.engine.no_label import NoLabel
from ocp_stream.errors import InputError
from ocp_stream.formats.limits import Invalid
from ocp_stream.settings import duration, setting

MAX_ALPHAS = 16
MAX_CLASS_ALPHAS = 256
MAX_PATH_LENGTH = 366

Side = Literal["both", "upper", "lower"]
JoinBy = Literal["key", "id"]
VariantStart = Literal["own", "warm-start", "sibling"]


@dataclass(frozen=True)
class ShiftSettings:
    """The alarm on each key's errors. `min_shift` is in units of their spread."""

    labels_per_false_alarm: float = 100_000
    min_shift: float = 0.0


@dataclass(frozen=True)
class MethodSettings:
    """One method at one or more levels. `method`, `model` and `score` read `NAME[:k=v,...]`."""

    method: str = "driftocp"
    model: str | None = None
    score: str = "absolute"
    alphas: tuple[float, ...] = (0.1,)
    support: tuple[float, float] = (-math.inf, math.inf)
    feature_count: int | None = None
    side: Side = "both"
    shifts: ShiftSettings | None = None
    class_alphas: ClassAlphas = ()
    quantiles: tuple[float, ...] = ()
    path_length: int | None = None
    whole_numbers: bool = False

    @property
    def plans(self) -> bool:
        """Whether any of the settings for planning is on."""
        return bool(self.quantiles or self.path_length or self.whole_numbers)

    def __post_init__(self) -> None:
        if not 1 <= len(self.alphas) <= MAX_ALPHAS:
            raise InputError(f"alpha takes from 1 to {MAX_ALPHAS} values, not {len(self.alphas)}")
        if len(set(self.alphas)) < len(self.alphas):
            raise InputError(f"an alpha is given twice in {list(self.alphas)}")
        if self.side not in get_args(Side):
            raise InputError(f"side must be both, upper or lower, not {self.side!r}")
        if not self.support[0] < self.support[1]:
            raise InputError(f"support must have LOW below HIGH, not {self.support}")
        if self.quantiles != quantile_levels(self.quantiles):
            raise InputError(f"the levels of quantiles must rise, unlike {self.quantiles}")
        if self.path_length is not None and not 2 <= self.path_length <= MAX_PATH_LENGTH:
            raise InputError(f"path-length is from 2 to {MAX_PATH_LENGTH}, not {self.path_length}")
        low, high = self.support
        if self.whole_numbers and high - low < 1 and math.ceil(low) > high:
            raise InputError(f"the support {low}:{high} holds no whole number")
        if len(self.class_alphas) > MAX_CLASS_ALPHAS:
            raise InputError(f"class-alpha takes at most {MAX_CLASS_ALPHAS} classes")
        named = [name for name, _ in self.class_alphas]
        for place, name in enumerate(named):
            if same_class(name, named[:place]) is not None:
                raise InputError(f'class-alpha names the class "{name}" twice')


@dataclass(frozen=True)
class JoinSettings:
    """Late labels and memory (counts are for each partition)"""

    label_grace: float = setting(
        3600.0,
        "How long, in event time, a label waits for its features.",
        parse=duration,
        metavar="DURATION",
        shown="1h",
    )
    max_held: int = setting(100_000, "Most labels that wait for their features.", minimum=0)
    max_pending: int = setting(
        1_000_000, "Most predictions that wait for a label; the oldest is evicted.", minimum=1
    )
    pending_ttl: float | None = setting(
        None,
        "Evict a prediction that has waited this long for its label.",
        parse=duration,
        metavar="DURATION",
    )
    max_settled: int = setting(
        100_000, "How many labelled ids are remembered, to ignore their repeats.", minimum=0
    )
    max_keys: int = setting(
        1_000_000, "Most keys; messages of further ones are rejected.", minimum=1
    )
    key_ttl: float | None = setting(
        None,
        "Forget a key that has been idle this long. No prediction waits longer either.",
        parse=duration,
        metavar="DURATION",
    )
    join_by: JoinBy = setting(
        "key", "What a label meets its prediction by: key and id, or an id that is unique alone."
    )
    label_revisions: float | None = setting(
        None,
        "How long, in event time, a label may be corrected or deleted before it is learnt.",
        parse=duration,
        metavar="DURATION",
    )
    label_window: float | None = setting(
        None,
        "Settle each prediction this long after its own time, with the last label that came.",
        parse=duration,
        metavar="DURATION",
    )
    default_label: str | None = setting(
        None, "The label of a prediction whose window ends without one.", metavar="VALUE"
    )
    no_label: str | None = setting(
        None, "Values that mean that there is no label, such as -9999.", metavar="VALUE,..."
    )
    wide_outcomes: bool = setting(
        False, "Repeat the prediction, its time, its sets and its carried fields in each outcome."
    )
    variant_start: VariantStart = setting(
        "own",
        "What a new model version, the first field of --variant, starts from: only its own warm "
        "start; another version in the warm start; or first, the key's latest live version.",
    )

    def __post_init__(self) -> None:
        if self.variant_start not in get_args(VariantStart):
            raise InputError(
                f"--variant-start must be own, warm-start or sibling, not {self.variant_start!r}"
            )
        NoLabel(self.no_label)
        if self.label_window is None:
            return
        if not 0 < self.label_window < math.inf:
            raise InputError("--label-window must be longer than 0, or no label could be in time")
        if self.pending_ttl is not None:
            raise InputError("--label-window ends each prediction's wait; leave out --pending-ttl")
        if self.label_revisions is not None:
            raise InputError(
                "--label-window takes corrections until it ends; leave out --label-revisions"
            )
        if self.key_wait < self.label_window:
            raise InputError(
                "--key-ttl is shorter than --label-window, so a key could be forgotten before "
                "its predictions are settled; make it at least as long"
            )

    @property
    def revisable(self) -> bool:
        """Whether a label may be corrected or withdrawn."""
        return self.label_revisions is not None or self.label_window is not None

    @property
    def key_wait(self) -> float:
        return math.inf if self.key_ttl is None else self.key_ttl

    @property
    def pending_wait(self) -> float:
        """No longer than its key's, so that a label never finds its key gone."""
        own = self.label_window or self.pending_ttl
        return self.key_wait if own is None else min(own, self.key_wait)

    @property
    def waits(self) -> list[float]:
        """Those that the user has set, and after which something is lost or settled."""
        given = self.pending_ttl, self.key_ttl, self.label_revisions, self.label_window
        return [wait for wait in given if wait]

    def default_as(self, kind: LabelKind) -> float | str | None:
        """The default label as a label of this kind is read."""
        if self.default_label is None:
            return None
        try:
            read = values.word if kind == "class" else values.number
            return read(self.default_label, "--default-label")
        except Invalid as error:
            raise InputError(error.detail) from None

    def check_for_messages(self) -> None:
        """A table shows that a label is missing. Among messages, only a window's end does."""
        if self.default_label is not None and self.label_window is None:
            raise InputError(
                "--default-label needs --label-window DURATION, which says how long to wait "
                "for a label before the default is taken"
            )
