"""Formats receivers' views as Prometheus metrics, for the monitor and for `--metrics`."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import Metric
from prometheus_client.registry import Collector

METRICS_TYPE = "text/plain; version=0.0.4"
_OUTCOMES = ("ok", "failed", "shed")
_COUNTERS = {
    "deadline_misses": "Frames published late.",
    "frames_reduced": "Frames that got less than the selected decoder.",
    "frames_rescued": "Frames that only a long list decoded.",
    "long_list_seconds": "Time spent in long lists.",
    "samples": "Samples that arrived.",
    "samples_lost": "Samples that never arrived.",
}
# By metric: the key in the summary, which only some stages add, and the help text.
_STAGE_COUNTERS = {
    "messages": ("messages_complete", "Messages that arrived whole."),
    "messages_dropped": ("messages_dropped", "Whole messages that the output could not hand on."),
    "overflows": ("radio_overflows", "Times that the radio's buffer overflowed."),
    "reopens": ("radio_reopens", "Times that the radio was opened again."),
}
# By metric: the key in a modem's panel, the type, and the help text.
_MODEM_METRICS = {
    "sending_messages": ("messages_sent", "counter", "Packets that left the radio whole."),
    "sending_messages_unsent": ("messages_unsent", "counter", "Packets that the radio lost."),
    "sending_messages_dropped": ("messages_dropped", "counter", "Packets refused or overdue."),
    "sending_messages_waiting": ("messages_waiting", "gauge", "Packets that are queued."),
    "sending_airtime_seconds": ("airtime_seconds", "counter", "Time spent sending."),
    "channel_busy_seconds": ("busy_seconds", "counter", "Time in which the channel was busy."),
}
_STATION_GAUGES = {
    "sender_esn0_db": ("esn0_db", "The sender's Es/N0 when it was last heard."),
    "sender_last_heard_timestamp_seconds": ("last_heard", "When the sender was last heard."),
}
# By metric: the key in the reading, the factor to the metric's unit, and the help text.
_READINGS = {
    "esn0_db": ("esn0_db", 1, "The recent frames' mean Es/N0."),
    "offset_hertz": ("offset_hz", 1, "The recent frames' mean carrier offset."),
    "latency_median_seconds": ("p50_ms", 1e-3, "The recent frames' median latency."),
    "latency_worst_seconds": ("max_ms", 1e-3, "The recent frames' worst latency."),
    "list_size": ("list_size", 1, "The recent frames' mean list size."),
}


MetricSample = tuple[str, str, str, dict[str, str], float]  # name, help, type, labels and value


def _samples(view: Mapping[str, Any]) -> Iterator[MetricSample]:
    """Yield one receiver's samples, and leave out those that are stale."""
    is_up = view["is_running"]
    yield "up", "Whether the receiver is running.", "gauge", {}, int(is_up)
    if not is_up:
        return
    for outcome in _OUTCOMES:
        label = "unchecked" if outcome == "ok" and not view["has_crc"] else outcome
        yield "frames", "Frames received.", "counter", {"status": label}, view[f"frames_{outcome}"]
    for key, text in _COUNTERS.items():
        yield key, text, "counter", {}, view[key]
    for name, (key, text) in _STAGE_COUNTERS.items():
        if (count := view["counts"][key]) is not None:
            yield name, text, "counter", {}, count
    # A gauge, since a repeat can restore a message, and a counter must never fall.
    if view["counts"]["messages_incomplete"] is not None:
        yield "messages_lost", "Messages that never came whole.", "gauge", {}, view["messages_lost"]
    for name, (key, kind, text) in _MODEM_METRICS.items():
        if view["modem"] and view["modem"][key] is not None:
            yield name, text, kind, {}, view["modem"][key]
    # Senders without an id share one label. The one that was heard last overwrites the others.
    for link_id, station in {each["link_id"]: each for each in view["stations"][::-1]}.items():
        for name, (key, text) in _STATION_GAUGES.items():
            if station[key] is not None:
                yield name, text, "gauge", {"link_id": link_id}, station[key]
    if not view["samples_stale"] and "level_db" in view:
        yield "level_dbfs", "The samples' power.", "gauge", {}, view["level_db"]
    for name, (key, factor, text) in _READINGS.items():
        if view["has_frames"] and view["reading"][key] is not None:
            yield name, text, "gauge", {}, factor * view["reading"][key]


class _ViewCollector(Collector):
    """Groups the samples of several receivers by metric, as the text format requires."""

    def __init__(self, views: Sequence[Mapping[str, Any]]) -> None:
        self._views = views

    def collect(self) -> Iterator[Metric]:
        metrics: dict[str, Metric] = {}
        for view in self._views:
            own_labels = {"receiver": view["receiver"]} if view["receiver"] else {}
            for name, text, kind, labels, value in _samples(view):
                metric = metrics.setdefault(name, Metric(f"polarsdr_{name}", text, kind))
                sample = f"{metric.name}_total" if kind == "counter" else metric.name
                metric.add_sample(sample, own_labels | labels, value)
        return iter(metrics.values())


def exposition(views: Sequence[Mapping[str, Any]]) -> bytes:
    """Return the metrics in Prometheus's text format. A view's `receiver` becomes a label."""
    registry = CollectorRegistry()
    registry.register(_ViewCollector(views))
    return generate_latest(registry)
