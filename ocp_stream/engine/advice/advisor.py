"""Runs the checks beside an engine, on a sample of what it answers."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from math import isfinite
from operator import attrgetter

from ocp_stream.engine.advice.checks import check_alphas, check_labels
from ocp_stream.engine.advice.evidence import Caution
from ocp_stream.engine.advice.features import FeatureChecks
from ocp_stream.engine.advice.losses import Losses
from ocp_stream.engine.advice.paths import PathWatch
from ocp_stream.engine.advice.sample import BUSY_STRIDE, MOST_LABELS, MOST_ROWS, Row, Sample
from ocp_stream.engine.advice.youth import Youth
from ocp_stream.engine.engine import Engine
from ocp_stream.engine.events import Event, Message, Outcome, Prediction
from ocp_stream.engine.messages import Features
from ocp_stream.engine.names import Name, variant_name

# The checks run after 20 labels, then 40, 80 and so on, and in the end after each 100,000, or as
# soon as this much of the sample is new.
_FIRST_LOOK, _LONGEST_PAUSE, _NEW_ENOUGH = 20, 100_000, MOST_ROWS
_LATEST_ROWS = 500


class Advisor:
    """`read` and `finish` return each caution once. `active` has those that hold now.

    `labelled_share` is the share of predictions that get a label, leaving out those that may
    still get one. It is None until that can be told.
    """

    def __init__(self, engine: Engine) -> None:
        self.active: list[Caution] = check_alphas(engine.settings.alphas)
        self.labelled_share: float | None = None
        self._engine, self._by_id = engine, engine.join.limits.join_by == "id"
        self._sample, self._youth, self._losses = Sample(), Youth(), Losses(engine.join)
        self._paths, self._features = PathWatch(engine), FeatureChecks(engine)
        self._said: set[str | None] = set()
        self._labels, self._next_look, self._changes_seen = 0, _FIRST_LOOK, 0
        self._since_review = 0
        self._news = self._unsaid(self.active)
        self._adopt_pending()

    def read(self, messages: Sequence[Message], events: Sequence[Event]) -> list[Caution]:
        """`events` are the engine's answer to `messages`."""
        predictions = [event for event in events if type(event) is Prediction]
        outcomes = [event for event in events if type(event) is Outcome]
        news, self._news = self._news, []
        if predictions:
            self._since_review += len(predictions)
            self._take_predictions(messages, predictions)
            if note := self._youth.read(predictions):
                news.append(Caution(note, check="young_keys"))
        if outcomes:
            self._take_outcomes(outcomes)
        news += self._losses.read(len(predictions))
        news += self._features.read(messages)
        if of_paths := self._paths.read(events):
            news += self._unsaid(of_paths)
        fresh = self._sample.changes - self._changes_seen
        if self._labels + self._losses.late >= self._next_look or fresh >= _NEW_ENOUGH:
            news += self._look()
        return news

    def review(self) -> list[Caution]:
        """For a service to call about once a minute, so that slow traffic is judged in time."""
        self._sample.least_stride = min(1 + self._since_review // 100, BUSY_STRIDE)
        self._since_review = 0
        return self._look()

    def finish(self) -> list[Caution]:
        """Judge what there is now, as at the end of the input."""
        news = self.read((), ()) + self._look() + self._unsaid(self._paths.read((), finished=True))
        if note := self._youth.judge():
            news.append(Caution(note, check="young_keys"))
        return news

    def _look(self) -> list[Caution]:
        settings, (in_time, late) = self._engine.settings, self._losses.punctuality(self._labels)
        seen = replace(self._sample.evidence(_LATEST_ROWS), in_time=in_time, late=late)
        told = self._labels + self._losses.late
        self._next_look = told + min(max(told, _FIRST_LOOK), _LONGEST_PAUSE)
        self._changes_seen, self.labelled_share = self._sample.changes, seen.labelled_share
        self.active = check_alphas(settings.alphas)
        self.active += check_labels(seen, settings, self._engine.join.limits)
        return self._unsaid(self.active)

    def _unsaid(self, cautions: list[Caution]) -> list[Caution]:
        news = [caution for caution in cautions if caution.check not in self._said]
        self._said.update(caution.check for caution in news)
        return news

    def _adopt_pending(self) -> None:
        """After a restart, or in a nightly job, labels come for what was predicted before."""
        pending = self._engine.join.pending
        for name, ticket in islice(pending.items(), 0, None, len(pending) // MOST_ROWS + 1):
            time = ticket.stamp if isfinite(ticket.stamp) else None
            row = Row(ticket.prediction, time, ticket.key.variant)
            self._sample.add(name, row)

    def _take_predictions(self, messages: Sequence[Message], events: list[Prediction]) -> None:
        sample, remaining = self._sample, iter(messages)
        for place in sample.places(len(events)):
            event = events[place]
            row = Row(event.prediction, _seconds(event), event.variant)
            if type(event.prediction) is not float and (asked := _request(event, remaining)):
                row.describe(asked, sample.classes)
            row.issue(event.sets[0], event.labels_seen)
            sample.add(self._name(event), row)

    def _take_outcomes(self, events: list[Outcome]) -> None:
        sample = self._sample
        # The first labels are all taken, and later about a hundred of each batch.
        step = 1 if self._labels < MOST_LABELS else len(events) // 100 + 1
        self._labels += len(events)
        sample.labels += map(attrgetter("label"), events[::step])
        ids = sample.ids
        for event in [event for event in events if event.id in ids]:
            if (row := sample.rows.get(self._name(event))) and row.label is None:
                sample.changes += 1
                row.settle(event.label, _seconds(event), sample.changes)

    def _name(self, event: Prediction | Outcome) -> Name:
        """As the join files the prediction."""
        name = f"0:{event.id}" if self._by_id else f"{len(event.key)}:{event.key}{event.id}"
        return name if event.variant is None else variant_name(name, event.variant)


def _seconds(event: Prediction | Outcome) -> float | None:
    return None if event.time is None else event.time.timestamp()


def _request(event: Prediction, remaining: Iterator[Message]) -> Features | None:
    """The engine answers in the order of the messages, so the search goes on where it stopped."""
    id, address = event.id, (event.key, event.variant)
    asking = (each for each in remaining if each.id == id and type(each) is Features)
    return next((each for each in asking if (each.key, each.variant) == address), None)
