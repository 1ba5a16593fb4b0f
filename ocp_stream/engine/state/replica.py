"""Applies the pages of a changelog to a live engine: its keys, and what they share."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from ocp_stream.engine.engine import Engine, Warm
from ocp_stream.engine.key_store import KeyStore, asleep
from ocp_stream.engine.keys import Key, Lesson
from ocp_stream.engine.methods.method import Places
from ocp_stream.engine.planning.paths import is_calibrator
from ocp_stream.engine.settings import JoinSettings, MethodSettings
from ocp_stream.engine.state.format import Page, Section, StoredPage
from ocp_stream.engine.work import Work
from ocp_stream.errors import OcpError, damaged

BETWEEN_PAUSES = 1000


class Replica:
    """Takes pages, oldest first. After `finish`, its engine gives the same sets as the writer's.

    A follower then adds more pages and calls `finish` again. A restore calls it once, and also
    needs the join's tables, which `Builder` adds.
    """

    def __init__(self, settings: MethodSettings, limits: JoinSettings, warm: Warm | None) -> None:
        self.engine = Engine(settings, limits, warm)
        self._keys = self.engine.join.keys
        # Pages from before a change of alphas are learnt under their own alphas.
        self._alphas, self._store = settings.alphas, self.engine.key_store
        self._has_shared = False

    def apply(self, stored: StoredPage) -> Work[Page]:
        with reading(stored.number):
            yield from self._go_on_under(stored.alphas)
            page = stored.decode()
            for section in (page.new, page.carried):
                yield from self._apply_section(section, stored.number)
        yield ()
        return page

    def finish(self) -> Work[None]:
        yield from self._go_on_under(self.engine.settings.alphas)
        if self._store.shared and not self._has_shared:
            raise damaged("it lacks what its keys share")

    def _apply_section(self, section: Section, number: int) -> Work[None]:
        yield from self._relearn(section)
        for handle in section.dropped:
            self._keys.pop(handle, None)
        for record in section.keys:
            key = asleep(record, number)
            self._keys[key.handle] = key
        if section.shared is not None:
            self._store.load_shared(section.shared)
            self._has_shared = True
        if paths := self.engine.paths:
            paths.apply(filter(is_calibrator, section.paths), number)

    def _relearn(self, section: Section) -> Work[None]:
        """Learn the section's labels again.

        A key that is not known yet is skipped: a later page has it whole, these labels included.
        """
        keys = self._keys
        lessons: dict[Key, list[Lesson]] = {}
        for learnt in section.lessons:
            if (key := keys.get(learnt.handle)) is not None:
                key.stamp = learnt.stamp
                if learnt.lessons:
                    lessons[key] = learnt.lessons
        for handle, lesson in section.labels:
            if handle in keys:
                lessons.setdefault(keys[handle], []).append(lesson)
        yield from self._store.relearn(lessons.items())
        if self._has_shared and section.labels:
            yield from self._store.relearn_shared([lesson for _, lesson in section.labels])

    def _go_on_under(self, alphas: tuple[float, ...]) -> Work[None]:
        """Switch to these alphas, as the writer did when it was restarted with them."""
        if alphas == self._alphas:
            return
        new = self.engine.key_store
        if alphas != self.engine.settings.alphas:
            new = KeyStore(replace(self.engine.settings, alphas=alphas))
        places = [self._alphas.index(a) if a in self._alphas else None for a in alphas]
        yield from self._adopt(new, places)
        self._alphas, self._store = alphas, new

    def _adopt(self, new: KeyStore, places: Places) -> Work[None]:
        for count, key in enumerate(self._keys.values()):
            new.adopt_key(self._store, key, places)
            yield from pause(count)
        if self._has_shared:
            new.adopt_shared(self._store, places)


def pause(count: int) -> Work[None]:
    if count % BETWEEN_PAUSES == BETWEEN_PAUSES - 1:
        yield ()


@contextmanager
def reading(page: int) -> Iterator[None]:
    """Report an error while reading a page as damage, since stored data may be anything."""
    try:
        yield
    except OcpError:
        raise
    except (ValueError, TypeError, LookupError, RecursionError) as error:
        raise damaged(f"page {page} can't be read ({error})") from error
