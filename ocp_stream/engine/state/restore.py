"""Rebuilds an engine from its changelog, or says why that can't be done."""

from collections.abc import Iterator
from typing import Any, TypeVar

import msgspec

from ocp_stream.conformal.sets import WHOLE_LINE
from ocp_stream.conformal.specs import split_spec
from ocp_stream.engine.engine import Engine, Warm
from ocp_stream.engine.keys import feature_count
from ocp_stream.engine.settings import JoinSettings, MethodSettings
from ocp_stream.engine.state.builder import Builder
from ocp_stream.engine.state.changelog import Changelog
from ocp_stream.engine.state.entries import identity
from ocp_stream.engine.state.format import (
    HEAD_KEY,
    VERSION,
    Head,
    StoredPage,
    join_page,
    read_part_key,
)
from ocp_stream.engine.state.replica import reading
from ocp_stream.engine.work import Work
from ocp_stream.errors import AFRESH, StateError, damaged

T = TypeVar("T")

_UNSAID: dict[str, Any] = {"side": "both", "join_by": "key", "class_alphas": []}


def _misfit(setting: str, stored: Any, given: Any, way: str = "") -> StateError:
    way = way or f"go back to the stored {setting}"
    return StateError(
        f"the stored state has {setting} {stored}, but the settings give {given}; "
        f"{way}, or {AFRESH}"
    )


class Restore:
    """Takes the committed records of one changelog partition, in order."""

    def __init__(self) -> None:
        self._head: bytes | None = None
        self._pages: dict[int, dict[int, bytes]] = {}
        self._stranger: bytes | None = None

    def add(self, key: bytes | None, value: bytes | None) -> None:
        if key == HEAD_KEY:
            self._head = value
            return
        try:
            number, part = read_part_key(key or b"")
        except ValueError:
            # No error yet: the head may show that a newer release wrote this record.
            if value is not None:
                self._stranger = key or b""
            elif key == self._stranger:
                self._stranger = None
            return
        if value is not None:
            self._pages.setdefault(number, {})[part] = value
        elif number in self._pages:
            self._pages[number].pop(part, None)
            if not self._pages[number]:
                del self._pages[number]

    @property
    def empty(self) -> bool:
        return self._head is None and not self._pages and self._stranger is None

    @property
    def sequence(self) -> int:
        """How many commits the state has had."""
        return 0 if self.empty else self.head.last

    def stored_settings(self, model: str | None = None) -> MethodSettings:
        """The settings that the state was written with.

        Stored data never decides what is imported: a user's learner must be named in `model`.
        """
        settings = self._stored(MethodSettings)
        check_learner(settings, model)
        return settings

    def stored_limits(self) -> JoinSettings:
        return self._stored(JoinSettings)

    def _stored(self, group: type[T]) -> T:
        head = self.head
        try:
            stored = head.settings | head.options | {"alphas": head.settings["alpha"]}
            # JSON has null for an open end.
            ends = zip(stored.get("support", WHOLE_LINE), WHOLE_LINE, strict=True)
            stored["support"] = [open_end if end is None else end for end, open_end in ends]
            return msgspec.convert(stored, group)
        except (KeyError, TypeError, ValueError):
            raise damaged("its head record lacks the settings") from None

    def check_settings(self, settings: MethodSettings, limits: JoinSettings | None = None) -> None:
        """Raise unless the settings fit the state. Alphas may be added and dropped.

        Without `limits`, the join's settings are not compared.
        """
        stored = _UNSAID | self.head.settings
        for setting, given in (
            _UNSAID | identity(settings, limits or self.stored_limits())
        ).items():
            had = stored.get(setting)
            if setting == "alpha" and isinstance(had, list):
                if set(had).isdisjoint(given):
                    raise _misfit(setting, had, given, "keep a stored alpha beside the new ones")
            elif had != given:
                raise _misfit(setting, had, given)

    def rebuild(
        self, settings: MethodSettings, limits: JoinSettings | None = None, warm: Warm | None = None
    ) -> Work[Changelog]:
        """The changelog to go on with, whose `engine` holds the state. Uses the records up."""
        if self.empty:
            return Changelog(Engine(settings, limits, warm))
        self.check_settings(settings, limits)
        head, builder = self.head, Builder(settings, limits or self.stored_limits(), warm)
        for stored in self.pages():
            page = yield from builder.apply(stored)
        with reading(head.last):
            yield from builder.finish()
            yield from builder.fill_join(page.totals)
        _check_feature_count(builder.engine)
        return Changelog(builder.engine, builder.ring, head)

    def pages(self, after: int | None = None) -> Iterator[StoredPage]:
        """The live pages, or those after a page, oldest first. Uses their records up."""
        head = self.head
        first = head.first if after is None else after + 1
        self._check_pages(first, head.last)
        eras = [*head.earlier_alphas, (head.last, tuple(head.settings["alpha"]))]
        for number in range(first, head.last + 1):
            parts, alphas = self._pages.pop(number), next(of for last, of in eras if number <= last)
            with reading(number):
                body = join_page(number, parts)
            yield StoredPage(number, alphas, len(parts), body)

    def continues(self, earlier: Head) -> bool:
        """Whether a replica that stands at that head can go on with the pages after it."""
        if self._head is None:
            return False
        head, needed = self.head, earlier.last + 1
        return (
            head.first <= needed <= head.last
            and all(number in self._pages for number in range(needed, head.last + 1))
            and (head.settings, head.options) == (earlier.settings, earlier.options)
            # The alphas may also have been changed and changed back.
            and all(last < earlier.last for last, _ in head.earlier_alphas)
        )

    @property
    def head(self) -> Head:
        if self._head is None:
            raise damaged("its head record is missing")
        try:
            version = msgspec.json.decode(self._head)["format"]
            if version > VERSION:
                raise StateError(
                    f"the stored state has format {version}, and this release reads up to "
                    f"{VERSION}; upgrade ocp-stream to the release that wrote it, or {AFRESH}"
                )
            return msgspec.json.decode(self._head, type=Head)
        except (msgspec.DecodeError, TypeError, LookupError, RecursionError, UnicodeDecodeError):
            raise damaged("its head record can't be read") from None

    def _check_pages(self, first: int, last: int) -> None:
        if self._stranger is not None:
            raise damaged(f"the record with key {self._stranger!r:.60} is not part of it")
        # A reader can see a deleted page but miss its tombstone, so drop pages before the first.
        self._pages = {n: parts for n, parts in self._pages.items() if n >= first}
        if stray := [n for n in self._pages if n > last]:
            raise damaged(f"page {stray[0]} lies outside pages {first} to {last}")
        wanted = max(last - first + 1, 1)
        if len(self._pages) < wanted:
            raise damaged(f"{wanted - len(self._pages)} of its {wanted} pages are missing")


def check_learner(settings: MethodSettings, model: str | None) -> None:
    """Refuse stored settings that name a user's learner, unless the user names it too."""
    own = settings.model and split_spec(settings.model)[0]
    if own and not own.isalnum() and own != split_spec(model or "")[0]:
        raise StateError(f"the state uses your own learner; to load it, give --model {own}")


def _check_feature_count(engine: Engine) -> None:
    if (wanted := engine.settings.feature_count) is not None:
        for key in engine.join.keys.values():
            if feature_count(key.shape) not in (None, wanted):
                raise _misfit("feature_count", feature_count(key.shape), wanted)
