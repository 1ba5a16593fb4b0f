"""What the service tells its monitoring."""

import threading
import time
from collections.abc import Callable, Iterable, Sequence
from functools import partial

import msgspec

from ocp_stream import logs
from ocp_stream.engine.advice import CHECKS, Advisor
from ocp_stream.engine.events import Drift, Shift
from ocp_stream.monitoring.snapshot import Series, Snapshot
from ocp_stream.monitoring.tally import Tally, recent_values

STALL_SECONDS = 120.0

log = logs.get_logger(__name__)


class Monitor:
    """The health and metrics of one worker. `snapshot` may be called from any thread."""

    def __init__(
        self,
        alphas: Sequence[float],
        watched_keys: Iterable[str] = (),
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._alphas = [str(alpha) for alpha in alphas]
        self.new_tally = partial(Tally, self._alphas, frozenset(watched_keys))
        self._tally = self.new_tally()
        self._tally.start_at_zero()
        self._clock = clock
        self._lock = threading.Lock()
        self._last_beat = clock()
        self._waiting: str | None = "starting"
        self._interrupted = False
        self._states: dict[int, str] = {}
        self._levels: dict[int, dict[Series, float]] = {}
        self._said: set[str | None] = set()
        self.app: str | None = None
        self.pool_queue: Callable[[], int] = lambda: 0
        self.registry_trouble: Callable[[], str | None] = lambda: None

    def beat(self) -> None:
        """The event loop still turns."""
        self._last_beat = self._clock()

    def ready(self) -> None:
        """The worker is in its group. It is ready whenever no partition is restoring."""
        if self._interrupted:
            log.info("service resumed")
        self._waiting, self._interrupted = None, False
        logs.show_client_warnings()

    def not_ready(self, reason: str) -> None:
        if self._waiting is None and reason != "stopping":
            log.warning("service interrupted", cause=reason)
            self._interrupted = True
        self._waiting = reason

    def restoring(self, partition: int) -> None:
        with self._lock:
            self._states[partition] = "restoring"

    def restored(self, partition: int, seconds: float | None = None) -> None:
        """`seconds` is None for a partition that came back with its state still in memory."""
        with self._lock:
            self._states[partition] = "active"
            self._tally.observe("ocp_restore_seconds", [] if seconds is None else [seconds])

    def released(self, partition: int) -> None:
        with self._lock:
            self._states.pop(partition, None)
            self._levels.pop(partition, None)

    def sizes(self, partition: int, *, pending: int, held: int, keys: int) -> None:
        """What a partition holds, after a restore or a commit."""
        self._set(partition, pending, "ocp_pending_predictions")
        self._set(partition, held, "ocp_held_labels")
        self._set(partition, keys, "ocp_keys")

    def advised(self, partition: int, advisor: Advisor) -> None:
        """Where the checks on a partition's labels stand."""
        failing = {caution.check for caution in advisor.active}
        for check in CHECKS:
            self._set(partition, check in failing, "ocp_cautions", check)
        if advisor.labelled_share is not None:
            self._set(partition, advisor.labelled_share, "ocp_labelled_share")

    def lag(self, topic: str, partition: int, offsets: int) -> None:
        self._set(partition, max(offsets, 0), "ocp_consumer_lag", topic)

    def _set(self, partition: int, value: float, *series: str) -> None:
        with self._lock:
            if partition in self._states:
                self._levels.setdefault(partition, {})[*series, str(partition)] = float(value)

    def committed(
        self,
        work: Tally,
        seconds: float,
        *,
        label_delays: Sequence[float] = (),
        evicted: int = 0,
        duplicates: int = 0,
    ) -> None:
        """Count the work of a committed transaction, and log what is news in it."""
        with self._lock:
            tally = self._tally
            tally.add(work)
            tally.counts["ocp_evicted_predictions_total",] += evicted
            tally.counts["ocp_duplicates_total",] += duplicates
            tally.observe("ocp_label_delay_seconds", label_delays)
            tally.observe("ocp_commit_seconds", [seconds])
        for alarm in work.alarms:
            _log_alarm(alarm)
        for caution in work.cautions:
            if caution.check == "mass_expiry":
                log.warning("much expired at once", note=caution.text)
            # Log each check once for the worker, since most faults show in every partition.
            elif caution.check not in self._said:
                self._said.add(caution.check)
                log.warning("sets may be of little use", reason=caution.check, note=caution.text)
        if count := int(work.counts.get(("ocp_conflicting_labels_total",), 0)):
            log.warning("conflicting labels ignored", count=count, detail=work.conflict)
        _log_rejections(work)

    def commit_failed(self) -> None:
        with self._lock:
            self._tally.counts["ocp_commit_failures_total",] += 1

    def snapshot(self) -> Snapshot:
        with self._lock:
            snapshot = Snapshot(
                dict(self._tally.counts),
                {series: n for levels in self._levels.values() for series, n in levels.items()},
            )
            latest = list(self._tally.predictions), list(self._tally.outcomes)
            restoring = sorted(p for p, state in self._states.items() if state == "restoring")
            snapshot.levels["ocp_partitions", "restoring"] = len(restoring)
            snapshot.levels["ocp_partitions", "active"] = len(self._states) - len(restoring)
        snapshot.recent = recent_values(self._alphas, *latest)
        snapshot.levels["ocp_pool_queue",] = self.pool_queue()
        if self.app:
            snapshot.levels["ocp_app_info", self.app] = 1
        snapshot.waiting = [f"restoring partition {partition}" for partition in restoring]
        snapshot.waiting += filter(None, (self._waiting, self.registry_trouble()))
        if (silence := self._clock() - self._last_beat) > STALL_SECONDS:
            snapshot.stalled.append(f"the event loop has not turned for {silence:.0f} s")
        return snapshot


def _log_alarm(event: Drift | Shift) -> None:
    whose = {"key": event.key} | ({} if event.variant is None else {"variant": event.variant})
    if isinstance(event, Drift):
        log.info(
            "drift",
            **whose,
            alpha=event.alpha,
            direction=event.direction,
            coverage=round(event.coverage, 3),
            window=event.window,
        )
    else:
        before, after = event.before, event.after
        log.info(
            "shift",
            **whose,
            change=event.change,
            since=event.since_time.isoformat() if event.since_time else event.since,
            bias=f"{before.bias:.4g} to {after.bias:.4g}",
            spread=f"{before.spread:.4g} to {after.spread:.4g}",
        )


def _log_rejections(work: Tally) -> None:
    """One line for each reason, with its first case. The message itself stays in its topic."""
    for reason, first in work.first_rejections.items():
        log.warning(
            "messages rejected",
            reason=reason,
            count=int(work.counts["ocp_rejected_total", reason]),
            detail=first.detail,
            **(msgspec.to_builtins(first.source) or {}),
        )
