"""DriftOCP-full as a method: Algorithm 4 for each key and alpha.

A late label is judged by the set function in force when it arrives, so that the sets issued before
a drift don't raise it again. Each alpha has its own rounds, and so its own model: the first one's
prediction is shown.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

from ocp_stream.conformal.calibrator import Position
from ocp_stream.conformal.full.driftocp_full import DriftOCPFull
from ocp_stream.conformal.rounds import Sigma
from ocp_stream.conformal.scores import Absolute
from ocp_stream.engine.messages import Features
from ocp_stream.engine.methods import job_sizes
from ocp_stream.engine.methods.full_key import FullMemo, work_alone
from ocp_stream.engine.methods.full_stack import work_stacked
from ocp_stream.engine.methods.method import Places, Recipe, Step
from ocp_stream.engine.work import Work, together
from ocp_stream.errors import InputError


@dataclass(frozen=True)
class FullOptions:
    """The options of `driftocp-full`, which `DriftOCPFull` checks."""

    sigma: Sigma = 4.0
    min_window: int = 10
    max_round: int = 8
    min_calibration: int = 0
    tolerance: float = 1e-6


class FullKey:
    __slots__ = ("levels",)

    def __init__(self, levels: list[DriftOCPFull]) -> None:
        self.levels = levels

    def status(self) -> Sequence[tuple[Position, float | None]]:
        return [(level.position, None) for level in self.levels]

    def state(self) -> Any:
        return [level.state() for level in self.levels]

    def load(self, state: Any) -> None:
        for level, learnt in zip(self.levels, state, strict=True):
            level.load(learnt)

    def adopt(self, old: "FullKey", places: Places) -> None:
        """A new alpha starts from the one that is calibrated on most labels."""
        richest = max(old.levels, key=lambda level: len(level.set_function.calibration))
        for at, place in enumerate(places):
            if place is None:
                self.levels[at].follow(richest)
            else:
                self.levels[at] = old.levels[place]


class FullMethod:
    """Stacks the keys that have few steps and cheap sets; the others work alone."""

    # The pool needs many steps of a key at once.
    batch_size = 1 << 16

    def __init__(self, recipe: Recipe) -> None:
        if recipe.side != "both":
            raise InputError(
                "driftocp-full gives two-sided sets only; for --side use another --method, "
                "such as adaptive or driftocp, which take the same --model"
            )
        if type(recipe.score) is not Absolute:
            raise InputError("driftocp-full ranks absolute residuals, and takes no other score")
        assert recipe.model is not None
        self._recipe, self._learner = recipe, recipe.model()

    def new(self, variant: str | None) -> FullKey:
        alphas, options = self._recipe.alphas, self._recipe.options
        return FullKey([DriftOCPFull(alpha, self._learner, **options) for alpha in alphas])

    def read_memo(self, stored: list[Any]) -> FullMemo:
        return FullMemo(*stored)

    def work(self, steps: Sequence[Step]) -> Work[None]:
        counts = Counter([step.method for step in steps])
        most = job_sizes.MOST_STACKED_STEPS if self._learner.stackable else 0
        by_width: defaultdict[int, list[Step]] = defaultdict(list)
        by_key: defaultdict[FullKey, list[Step]] = defaultdict(list)
        for step in steps:
            message, ticket = step.message, step.ticket
            if type(message) is Features:
                features = cast(Sequence[float], message.features or ())
                ticket.memo = FullMemo(features, message.prediction or 0.0)
            width = len(ticket.memo.features)
            if counts[step.method] <= most and width <= job_sizes.MOST_STACKED_FEATURES:
                by_width[width].append(step)
            else:
                by_key[step.method].append(step)
        support = self._recipe.support
        for stack in by_width.values():
            yield from work_stacked(stack, support)
        yield from together([work_alone(key.levels, own, support) for key, own in by_key.items()])
