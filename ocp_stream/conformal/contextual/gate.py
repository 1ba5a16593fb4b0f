"""Decides for each label whether the shared state hears it, and which debt it is charged to.

A label that `shares` does not let through is charged to its key's own debt, which widens that key's
sets alone. While the key owes more than a few misses, all its labels are charged to it, so that its
own hits repay its own misses.
"""

from collections.abc import Sequence
from typing import Any

from ocp_stream.conformal.contextual.debt import OwnDebt
from ocp_stream.conformal.contextual.shares import Shares

MOST_OWN_DEBTS = 4096
"""Past this, the smallest debt is forgiven. Keys that have left would otherwise keep theirs."""


class Gate:
    def __init__(self, alphas: Sequence[float]) -> None:
        self._alphas, self._shares = alphas, Shares(alphas)
        self._own: dict[str, OwnDebt] = {}
        self._no_strains = [0.0] * len(alphas)

    def route(self, key: str, missed: int, waited: int) -> tuple[bool, bool]:
        """Whether the label is heard, and whether it is charged to the shared debt.

        `missed` has a bit for each alpha. `waited` counts the key's labels since its prediction.
        """
        own = self._own.get(key)
        heard = self._shares.hears(key, missed, trusted=own is None or own.in_line)
        if heard and (own is None or not own.owing):
            if own is not None:
                own.fade_credit()
                if not any(own.debts):
                    del self._own[key]
            return True, True
        (own or self._open(key)).charge(missed, waited)
        return heard, False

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
