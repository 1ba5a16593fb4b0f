"""A snapshot in Prometheus's text format."""

from collections.abc import Iterator
from functools import cache
from importlib.metadata import version
from itertools import accumulate

import numpy as np
from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily
from prometheus_client.core import Metric as Family
from prometheus_client.utils import floatToGoString

from ocp_stream.monitoring.catalog import METRICS, PROCESS_METRICS, Metric
from ocp_stream.monitoring.snapshot import Series, Snapshot, merge, usage

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"


def render(snapshot: Snapshot, metrics: dict[str, Metric] = METRICS) -> bytes:
    return generate_latest(_Families(merge([snapshot, usage()]), metrics))


class _Families:
    def __init__(self, snapshot: Snapshot, metrics: dict[str, Metric]) -> None:
        self._metrics = metrics | PROCESS_METRICS
        self._values = snapshot.counts | snapshot.levels | dict(_derived(snapshot))

    def collect(self) -> Iterator[Family]:
        for name, metric in self._metrics.items():
            samples = {series[1:]: n for series, n in self._values.items() if series[0] == name}
            build = _histogram if metric.kind == "histogram" else _plain
            yield build(name, metric, samples)


def _plain(name: str, metric: Metric, samples: dict[Series, float]) -> Family:
    kind = CounterMetricFamily if metric.kind == "counter" else GaugeMetricFamily
    family = kind(name, metric.help, labels=metric.labels)
    for labels, value in sorted(samples.items()):
        family.add_metric(labels, value)
    return family


def _histogram(name: str, metric: Metric, samples: dict[Series, float]) -> Family:
    bounds = [*map(floatToGoString, metric.buckets), "+Inf"]
    counts = accumulate(samples.get((str(index),), 0.0) for index in range(len(bounds)))
    buckets = list(zip(bounds, counts, strict=True))
    return HistogramMetricFamily(name, metric.help, buckets, samples.get(("sum",), 0.0))


def _derived(snapshot: Snapshot) -> Iterator[tuple[Series, float]]:
    """The gauges that are not sums over workers. One with no data yet is left out."""
    yield ("ocp_ready",), float(not snapshot.waiting and not snapshot.stalled)
    yield from ((series, 1) for series in snapshot.levels if series[0] == "ocp_app_info")
    yield ("ocp_build_info", _version()), 1
    for (name, alpha), recent in snapshot.recent.items():
        values = np.array(recent)
        values = values[np.isfinite(values)]
        if name == "ocp_coverage":
            yield ("ocp_target_coverage", alpha), round(1 - float(alpha), 15)
            if len(values):
                yield (name, alpha), float(values.mean())
        elif len(values):
            yield (name, alpha, "mean"), float(values.mean())
            yield (name, alpha, "median"), float(np.median(values))


@cache
def _version() -> str:
    return version("ocp-stream")
