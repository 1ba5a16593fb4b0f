"""Finds keys, variants and ids that a state holds in another than their usual `spelling`.

An earlier release kept each name as its file wrote it, and a service keeps a message's text.
"""

from collections.abc import Iterable
from itertools import chain

from ocp_stream.engine.join import Join
from ocp_stream.engine.messages import Features, Label, Withdrawal
from ocp_stream.engine.names import Name, key_and_id
from ocp_stream.engine.spelling import spelling


class KnownSpellings:
    """Of a state as it was loaded. What is added later has the usual spellings."""

    def __init__(self, join: Join, more_ids: Iterable[Name] = ()) -> None:
        self._by_id = join.limits.join_by == "id"
        self._keys = _unusual({key.name for key in join.keys.values()})
        self._variants = _unusual(known_variants(join))
        of_ids = (name for name, ticket in join.pending.items() if ticket.key.variant is None)
        settled = (name for name, label in join.settled.items() if label is not None)
        names = chain(of_ids, join.pending.variants, join.held, join.revisable, settled, more_ids)
        # Different keys may spell one id differently.
        self._ids: dict[tuple[str, str], str] = {}
        unusual: dict[str, bool] = {}
        for key, id in map(key_and_id, names):
            if id not in unusual:
                unusual[id] = spelling(id) != id
            if unusual[id]:
                self._ids[key, id] = self._ids[key, spelling(id)] = id

    def __bool__(self) -> bool:
        return bool(self._keys or self._variants or self._ids)

    def key(self, text: str) -> str:
        return _known(self._keys, text)

    def variant(self, text: str | None) -> str | None:
        return None if text is None else _known(self._variants, text)

    def keep_variant(self, text: str, join: Join) -> None:
        """A caller's own text for a new variant, such as the version "1.0", stays in its events."""
        usual = spelling(text)
        if usual != text and text not in self._variants:
            known = self._variants.get(usual, usual)
            self._variants[text] = known if known in known_variants(join) else text
            self._variants.setdefault(usual, self._variants[text])

    def respell(self, message: Features | Label | Withdrawal) -> None:
        """Give the message its names as the state has them, or else their usual spelling."""
        message.key = self.key(message.key)
        if type(message) is Features:
            message.variant = self.variant(message.variant)
        id = spelling(message.id) if type(message.id) is str else message.id
        if ids := self._ids:
            key = "" if self._by_id else message.key
            id = ids.get((key, str(message.id))) or ids.get((key, str(id)), id)
        message.id = id


def known_variants(join: Join) -> set[str]:
    return {key.variant for key in join.keys.values() if key.variant is not None}


def _unusual(names: Iterable[str]) -> dict[str, str]:
    """Each such name by itself, and by its usual spelling unless the state has that as well."""
    known = set(names)
    unusual = {name: name for name in sorted(known) if spelling(name) != name}
    return unusual | {spelling(name): name for name in unusual if spelling(name) not in known}


def _known(unusual: dict[str, str], text: str) -> str:
    return unusual.get(text) or unusual.get(usual := spelling(text), usual)
