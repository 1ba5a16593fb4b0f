"""Decides for each label whether the shared state hears it, and which debt it is charged to.

A label that `shares` does not let through is charged to its key's own debt, which widens that key's
sets alone. While the key owes more than a few misses, all its labels are charged to it, so that its
own hits repay its own misses.
"""

from collections.abc import Sequence
from enum import IntEnum
from typing import Any

from ocp_stream.conformal.contextual.debt import OwnDebt
from ocp_stream.conformal.contextual.shares import Shares

MOST_OWN_DEBTS = 4096
"""Past this, the smallest debt is forgiven. Keys that have left would otherwise keep theirs."""


class Route(IntEnum):
    """Only `UNHEARD` is false."""

    UNHEARD = 0
    OWN_DEBT = 1
    """Heard, and charged to its key's debt."""
    SHARED = 2


class Gate:
    def __init__(self, alphas: Sequence[float]) -> None:
        self._alphas, self._shares = alphas, Shares(alphas)
        self._own: dict[str, OwnDebt] = {}
        self._no_strains = [0.0] * len(alphas)

    def route(
        self, keys: Sequence[str], missed: Sequence[int], waits: Sequence[int]
    ) -> list[Route]:
        """`missed` has a bit for each alpha. `waits` count a key's labels since its prediction."""
        debts, hears, shared = self._own, self._shares.hears, Route.SHARED
        routes = []
        for key, mask, waited in zip(keys, missed, waits, strict=True):
            own = debts.get(key)
            heard = hears(key, mask) if own is None else hears(key, mask, trusted=own.in_line)
            if not heard or (own is not None and own.owing):
                (own or self._open(key)).charge(mask, waited)
                routes.append(Route.OWN_DEBT if heard else Route.UNHEARD)
                continue
            if own is not None:
                own.fade_credit()
                if not any(own.debts):
                    del debts[key]
            routes.append(shared)
        return routes

    def _open(self, key: str) -> OwnDebt:
        if len(self._own) >= MOST_OWN_DEBTS:
            del self._own[min(self._own, key=lambda name: max(self._own[name].debts))]
        self._own[key] = OwnDebt(self._alphas)
        return self._own[key]

    def strains(self, key: str) -> list[float]:
        """Of the key's own debt, at each alpha."""
        return own.strains() if (own := self._own.get(key)) else self._no_strains

    def state(self) -> Any:
        return [self._shares.state(), [[key, own.state()] for key, own in self._own.items()]]

    def load(self, state: Any, places: Sequence[int | None] | None = None) -> None:
        """With `places`, the state had other alphas."""
        shares, debts = state
        self._shares.load(shares, places)
        self._own = {key: OwnDebt(self._alphas) for key, _ in debts}
        for key, stored in debts:
            self._own[key].load(stored, places)
