"""The monitor's view as Prometheus metrics."""

from collections.abc import Iterator, Mapping
from typing import Any

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

_OUTCOMES = ("ok", "failed", "shed")
_COUNTERS = {
    "deadline_misses": "Frames published late.",
    "frames_reduced": "Frames that got less than the selected decoder.",
    "samples": "Samples that arrived.",
    "samples_lost": "Samples that never arrived.",
}
# Each has its key in the reading, and the factor to its unit.
_READINGS = {
    "esn0_db": ("esn0_db", 1, "The recent frames' mean Es/N0."),
    "offset_hertz": ("offset_hz", 1, "The recent frames' mean carrier offset."),
    "latency_median_seconds": ("p50_ms", 1e-3, "The recent frames' median latency."),
    "latency_worst_seconds": ("max_ms", 1e-3, "The recent frames' worst latency."),
    "list_size": ("list_size", 1, "The recent frames' mean list size."),
}


class _View(Collector):
    def __init__(self, view: Mapping[str, Any]) -> None:
        self._view = view

    def collect(self) -> Iterator[Metric]:
        """A figure that is stale is left out."""
        view = self._view
        is_up = view["status"] not in ("waiting", "lost")
        yield GaugeMetricFamily("polarsdr_up", "Whether the receiver is heard.", int(is_up))
        if not is_up:
            return
        frames = CounterMetricFamily("polarsdr_frames", "Frames received.", labels=["status"])
        for outcome in _OUTCOMES:
            label = "unchecked" if outcome == "ok" and not view["has_crc"] else outcome
            frames.add_metric([label], view[f"frames_{outcome}"])
        yield frames
        for key, text in _COUNTERS.items():
            yield CounterMetricFamily(f"polarsdr_{key}", text, view[key])
        if not view["samples_stale"] and "level_db" in view:
            yield GaugeMetricFamily("polarsdr_level_dbfs", "The samples' power.", view["level_db"])
        for name, (key, factor, text) in _READINGS.items():
            if (
                view["status"] not in ("no frames", "no samples")
                and view["reading"][key] is not None
            ):
                yield GaugeMetricFamily(f"polarsdr_{name}", text, factor * view["reading"][key])


def exposition(view: Mapping[str, Any]) -> bytes:
    registry = CollectorRegistry()
    registry.register(_View(view))
    return generate_latest(registry)
