"""Rebuilds an engine from its changelog, or says why that can't be done."""

from collections.abc import Iterable, Iterator
from typing import Any

import msgspec

from ocp_stream.conformal.sets import PredictionSet
from ocp_stream.conformal.specs import split_spec
from ocp_stream.engine.engine import Engine, Warm
from ocp_stream.engine.join import Counts, Held, Name, key_of
from ocp_stream.engine.keys import Key, feature_count
from ocp_stream.engine.messages import Label
from ocp_stream.engine.methods.method import Ticket
from ocp_stream.engine.methods.registry import blueprint
from ocp_stream.engine.settings import JoinSettings, MethodSettings
from ocp_stream.engine.state.changelog import Changelog, Stored
from ocp_stream.engine.state.format import (
    HEAD_KEY,
    VERSION,
    Head,
    Page,
    Section,
    SettledBlock,
    Totals,
    join_page,
    read_part_key,
)
from ocp_stream.engine.work import Work
from ocp_stream.errors import AFRESH, OcpError, StateError, damaged

_decode_page = msgspec.msgpack.Decoder(Page).decode


def _misfit(setting: str, stored: Any, given: Any) -> StateError:
    return StateError(
        f"the stored state has {setting} {stored}, but the settings give {given}; "
        f"go back to the stored {setting}, or {AFRESH}"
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
            # Judged later: the head may show that a newer release wrote it.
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
        return 0 if self.empty else self._read_head().last

    def stored_settings(self, model: str | None = None) -> MethodSettings:
        """The settings that the state was written with.

        Stored data never decides what is imported: a user's learner must be named in `model`.
        """
        stored = self._read_head().settings
        try:
            settings = MethodSettings(
                stored["method"], stored["model"], stored["score"], tuple(stored["alpha"])
            )
        except (KeyError, TypeError, ValueError):
            raise damaged("its head record lacks the settings") from None
        own = settings.model and split_spec(settings.model)[0]
        if own and not own.isalnum() and own != split_spec(model or "")[0]:
            raise StateError(f"the state uses your own learner; to load it, give --model {own}")
        return settings

    def check_settings(self, settings: MethodSettings) -> None:
        stored = self._read_head().settings
        for setting, given in blueprint(settings).identity.items():
            if stored.get(setting) != given:
                raise _misfit(setting, stored.get(setting), given)

    def rebuild(
        self, settings: MethodSettings, limits: JoinSettings | None = None, warm: Warm | None = None
    ) -> Work[Changelog]:
        """The changelog to go on with, whose `engine` holds the state. Uses the records up."""
        engine = Engine(settings, limits, warm)
        if self.empty:
            return Changelog(engine)
        self.check_settings(settings)
        head = self._read_head()
        self._check_pages(head)
        builder, ring = _Builder(engine), []
        for number in range(head.first, head.last + 1):
            parts = self._pages.pop(number)
            try:
                body = join_page(number, parts)
                page = _decode_page(body)
                ring.append(Stored(number, len(parts), len(body)))
                yield from builder.apply(page.new, ring[-1])
                yield from builder.apply(page.carried, ring[-1])
            except OcpError:
                raise
            except (ValueError, TypeError, LookupError, msgspec.DecodeError) as error:
                raise damaged(f"page {number} can't be read ({error})") from error
            yield ()
        yield from builder.finish(page.totals)
        return Changelog(engine, ring)

    def _read_head(self) -> Head:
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

    def _check_pages(self, head: Head) -> None:
        if self._stranger is not None:
            raise damaged(f"the record with key {self._stranger!r:.60} is not part of it")
        if stray := [n for n in self._pages if not head.first <= n <= head.last]:
            raise damaged(f"page {stray[0]} lies outside pages {head.first} to {head.last}")
        wanted = max(head.last - head.first + 1, 1)
        if len(self._pages) < wanted:
            raise damaged(f"{wanted - len(self._pages)} of its {wanted} pages are missing")


class _Builder:
    """Applies pages, oldest first, and then fills the engine's join."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._keys: dict[str, Key] = {}
        self._waiting: dict[int, tuple[Name, Ticket | Held]] = {}
        self._settled: list[SettledBlock] = []

    def apply(self, section: Section, page: Stored) -> Work[None]:
        # A key that is unknown so far is written whole in a later page, these labels included.
        known = [entry for entry in section.lessons if entry[0] in self._keys]
        for name, stamp, _ in known:
            self._keys[name].stamp = stamp
        yield from self._engine.relearn((self._keys[name], listed) for name, _, listed in known)
        for name in section.dropped:
            self._keys.pop(name, None)
        for record in section.keys:
            key = self._keys[record.name] = self._engine.new_key(record.name, record.shape)
            key.load(record)
            key.stamp, key.page = record.stamp, page.number
            page.keys.append(key)
        for serial in section.closed:
            self._waiting.pop(serial, None)
        for serial, name, stamp, sets, memo in section.pending:
            issued = tuple([PredictionSet(*fields) for fields in sets])
            self._waiting[serial] = name, Ticket(None, issued, memo, serial, stamp, page.number)
            page.pending.append(name)
        for serial, name, stamp, label in section.held:
            self._waiting[serial] = name, Held(Label(*label), serial, stamp, page.number)
            page.held.append(name)
        self._settled += section.settled
        page.settled += section.settled

    def finish(self, totals: Totals) -> Work[None]:
        join, wanted = self._engine.join, self._engine.settings.feature_count
        join.serial, join.settled_total = totals.serial, totals.settled_total
        join.clock.recent.extend(totals.recent_times)
        join.counts = Counts(totals.duplicates, totals.evicted, totals.expired_keys)
        for count, key in enumerate(self._keys.values()):
            if wanted is not None and feature_count(key.shape) not in (None, wanted):
                raise _misfit("feature_count", feature_count(key.shape), wanted)
            join.add_key(key, key.stamp)
            yield from _pause(count)
        for count, serial in enumerate(sorted(self._waiting)):
            name, entry = self._waiting.pop(serial)
            if isinstance(entry, Held):
                join.add_held(name, entry)
            elif key_of(name) in join.keys:
                join.add_pending(name, entry)
            else:
                raise damaged(f"a pending prediction belongs to no key ({key_of(name)!r:.60})")
            yield from _pause(count)
        for name in _remembered(self._settled, totals.settled_first):
            join.remember(name)


def _pause(count: int) -> Work[None]:
    if count % 10_000 == 9_999:
        yield ()


def _remembered(blocks: Iterable[SettledBlock], position: int) -> Iterator[Name]:
    """The ids from `position` on, each once: a block that was carried may be there twice."""
    for first, names in sorted(blocks, key=lambda block: block[0]):
        yield from names[max(position - first, 0) :]
        position = max(position, first + len(names))
