"""The records of a changelog, kept in a list."""

from ocp_stream.engine.state import Restore
from ocp_stream.engine.work import run_inline


class Topic:
    def __init__(self, records=()):
        self.records = list(records)

    @property
    def size(self):
        return sum(len(key) + len(value or b"") for key, value in self.records)

    def commit(self, changelog):
        self.records += changelog.changes()

    def compact(self, rng=None):
        """Drop what is overwritten or deleted: all of it, or that before a random point."""
        end = len(self.records) if rng is None else rng.integers(len(self.records) + 1)
        latest = dict(self.records[:end])
        self.records[:end] = [(key, value) for key, value in latest.items() if value is not None]

    def restore(self, settings, limits=None):
        restore = Restore()
        for key, value in self.records:
            restore.add(key, value)
        return run_inline(restore.rebuild(settings, limits))
