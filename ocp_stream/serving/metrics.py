"""What `serve` counts."""

from bisect import bisect_left
from math import isfinite

from ocp_stream.follower.app_copy import Source
from ocp_stream.monitoring.catalog import SERVE_METRICS
from ocp_stream.monitoring.exposition import render
from ocp_stream.monitoring.snapshot import Series, Snapshot

_SECONDS = "ocp_serve_request_seconds"
_BUCKETS = SERVE_METRICS[_SECONDS].buckets


class ServeMetrics:
    def __init__(self, app: str | None) -> None:
        self._app = app
        # Prometheus sees no increase in a series that appears with its first count.
        self._by_status = dict.fromkeys((200, 400, 401, 500, 503), 0)
        self._by_bucket = [0] * (len(_BUCKETS) + 1)
        self._seconds = 0.0
        self._predictions = 0

    def count_request(self, status: int, seconds: float) -> None:
        self._by_status[status] = self._by_status.get(status, 0) + 1
        self._by_bucket[bisect_left(_BUCKETS, seconds)] += 1
        self._seconds += seconds

    def count_predictions(self, count: int) -> None:
        self._predictions += count

    def render(self, source: Source, is_ready: bool) -> bytes:
        counts: dict[Series, float] = {
            ("ocp_serve_predictions_total",): self._predictions,
            ("ocp_serve_loads_total",): source.loads,
            (_SECONDS, "sum"): self._seconds,
        }
        counts |= {(_SECONDS, str(index)): n for index, n in enumerate(self._by_bucket)}
        counts |= {("ocp_serve_requests_total", str(s)): n for s, n in self._by_status.items()}
        snapshot = Snapshot(counts, waiting=[] if is_ready else ["catching up"])
        if isfinite(age := source.state_age):
            snapshot.levels["ocp_state_age_seconds", source.kind] = age
        if self._app:
            snapshot.levels["ocp_app_info", self._app] = 1
        return render(snapshot, SERVE_METRICS)
