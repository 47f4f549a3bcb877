"""A receiver's view as Prometheus metrics, which it and the monitor serve alike."""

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
# Each has its key in the summary of a receiver that has such a stage.
_STAGE_COUNTERS = {
    "messages": ("messages_complete", "Messages that arrived whole."),
    "messages_dropped": ("messages_dropped", "Whole messages that the output could not hand on."),
    "overflows": ("radio_overflows", "Times that the radio's buffer overflowed."),
    "reopens": ("radio_reopens", "Times that the radio was opened again."),
}
_STATION_GAUGES = {
    "sender_esn0_db": ("esn0_db", "The sender's Es/N0 when it was last heard."),
    "sender_last_heard_timestamp_seconds": ("last_heard", "When the sender was last heard."),
}
# Each has its key in the reading, and the factor to its unit.
_READINGS = {
    "esn0_db": ("esn0_db", 1, "The recent frames' mean Es/N0."),
    "offset_hertz": ("offset_hz", 1, "The recent frames' mean carrier offset."),
    "latency_median_seconds": ("p50_ms", 1e-3, "The recent frames' median latency."),
    "latency_worst_seconds": ("max_ms", 1e-3, "The recent frames' worst latency."),
    "list_size": ("list_size", 1, "The recent frames' mean list size."),
}


Figure = tuple[str, str, str, dict[str, str], float]  # name, help, type, labels and value


def _figures(view: Mapping[str, Any]) -> Iterator[Figure]:
    """One receiver's. A figure that is stale is left out."""
    is_up = view["is_heard"]
    yield "up", "Whether the receiver is heard.", "gauge", {}, int(is_up)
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
    # A repeat or a repair can bring a message back, and a counter must never fall.
    if (lost := view["counts"]["messages_incomplete"]) is not None:
        yield "messages_lost", "Messages that are known of, and not whole.", "gauge", {}, lost
    # Senders without an id share a label, which the one heard last gets.
    for link_id, station in {each["link_id"]: each for each in view["stations"][::-1]}.items():
        for name, (key, text) in _STATION_GAUGES.items():
            if station[key] is not None:
                yield name, text, "gauge", {"link_id": link_id}, station[key]
    if not view["samples_stale"] and "level_db" in view:
        yield "level_dbfs", "The samples' power.", "gauge", {}, view["level_db"]
    has_frames = view["frames_age_s"] is not None and view["frames_age_s"] <= view["pause_s"]
    for name, (key, factor, text) in _READINGS.items():
        if has_frames and view["reading"][key] is not None:
            yield name, text, "gauge", {}, factor * view["reading"][key]


class _Views(Collector):
    def __init__(self, views: Sequence[Mapping[str, Any]]) -> None:
        self._views = views

    def collect(self) -> Iterator[Metric]:
        metrics: dict[str, Metric] = {}
        for view in self._views:
            whose = {"receiver": view["receiver"]} if view["receiver"] else {}
            for name, text, kind, labels, value in _figures(view):
                metric = metrics.setdefault(name, Metric(f"polarsdr_{name}", text, kind))
                sample = f"{metric.name}_total" if kind == "counter" else metric.name
                metric.add_sample(sample, whose | labels, value)
        return iter(metrics.values())


def exposition(views: Sequence[Mapping[str, Any]]) -> bytes:
    """Receivers that have a name are told apart by the label `receiver`."""
    registry = CollectorRegistry()
    registry.register(_Views(views))
    return generate_latest(registry)
