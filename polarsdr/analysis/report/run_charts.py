"""The charts of a report on recordings. Each shows all of them, in a colour each."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from polarsdr.analysis import charts
from polarsdr.analysis.report import page
from polarsdr.analysis.report.figures import ESN0_BIN_DB, LATENCY_PARTS, Figures
from polarsdr.analysis.report.page import Markup, chart

COUNTER_TITLES = {
    "mean_paths": "Mean live paths",
    "sorts": "Sorts",
    "llr_updates": "LLR updates",
}
# Fewer frames than this make too rough a mean, unless the recording is short.
LEAST_BIN_FRAMES = 20


class RecordingCharts:
    def __init__(self, recordings: Sequence[Figures]) -> None:
        self._shown = [
            (each, charts.colour(index)) for index, each in enumerate(recordings) if each["frames"]
        ]
        longest = max(each["duration_s"] for each in recordings)
        self._time_unit, self._unit_s = page.time_unit(longest)

    def over_time(self) -> Iterator[Markup]:
        yield chart(
            "Frame error rate",
            "Frames that failed, were shed or were wrong, if known.",
            self._errors,
        )
        yield chart("Signal-to-noise ratio", "The mean, and the range of frames.", self._esn0)
        yield chart("Latency", "The mean, and up to the worst. Budgets are dashed.", self._latency)
        rate = partial(self._rate, "frames", "frames/s")
        yield chart("Frame rate", "All frames received, whatever became of them.", rate)

    def latency(self) -> Iterator[Markup]:
        note = "From a frame's last sample to its publication. Budgets are dashed."
        yield chart("Latency percentiles", note, self._percentiles)
        yield chart("Where the time goes", "The mean over decoded frames.", self._latency_parts)
        if any(each["deadline_misses"] for each, _ in self._shown):
            late = partial(self._rate, "deadline_misses", "frames/s")
            yield chart("Late frames", "Spikes are pauses; a steady rate is load.", late)

    def work(self) -> Iterator[Markup]:
        for name, title in COUNTER_TITLES.items():
            note = "The distribution over frames. A frame's passes add up."
            yield chart(title, note, partial(self._histogram, name))
            note = f"The mean per frame, in steps of {ESN0_BIN_DB} dB."
            yield chart(f"{title} against SNR", note, partial(self._against_esn0, name))

    def losses(self) -> Iterator[Markup]:
        for key, title, note, unit in (
            ("samples_lost", "Gaps", "Samples that never arrived.", "samples/s"),
            ("frames_shed", "Shed frames", "Not decoded, for lack of time.", "frames/s"),
        ):
            if any(each[key] for each, _ in self._shown):
                yield chart(title, note, partial(self._rate, key, unit))

    def _timelines(self, axes: Any) -> Iterator[tuple[Figures, str, Any, Callable[[str], Any]]]:
        """Each recording, its colour, its bins' centres, and a getter of its columns."""
        axes.set_xlabel(f"time ({self._time_unit})")
        axes.margins(x=0.01)
        for each, colour in self._shown:
            column = partial(_column, each["over_time"])
            yield each, colour, (column("start_s") + each["time_bin_s"] / 2) / self._unit_s, column

    def _errors(self, axes: Any) -> None:
        for each, colour, times, column in self._timelines(axes):
            if not each["has_crc"] and each["frame_errors"] is None:
                continue
            frames = np.where(column("frames") > 0, column("frames"), np.nan)
            _plot(axes, times, 100 * column("frames_bad") / frames, colour)
        charts.y_from_zero(axes, "% of frames")

    def _esn0(self, axes: Any) -> None:
        for _, colour, times, column in self._timelines(axes):
            _plot(axes, times, column("esn0_db"), colour)
            _shade(axes, times, column("min_esn0_db"), column("max_esn0_db"), colour)
        axes.set_ylabel("Es/N0 (dB)")

    def _latency(self, axes: Any) -> None:
        for _, colour, times, column in self._timelines(axes):
            _plot(axes, times, column("latency_ms"), colour)
            _shade(axes, times, column("latency_ms"), column("max_latency_ms"), colour)
        self._finish_latency(axes)

    def _rate(self, key: str, unit: str, axes: Any) -> None:
        for each, colour, times, column in self._timelines(axes):
            axes.plot(times, column(key) / each["time_bin_s"], color=colour, drawstyle="steps-mid")
        charts.y_from_zero(axes, unit)

    def _percentiles(self, axes: Any) -> None:
        # Each further nine takes the same width, and the maximum comes after the last.
        curves = [(each["latency_percentiles"], colour) for each, colour in self._shown]
        last = max((row["percent"] for rows, _ in curves for row in rows[:-1]), default=0)
        end = max(_nines(last), 1) + 0.6
        for rows, colour in curves:
            places = [min(_nines(row["percent"]), end) for row in rows]
            axes.plot(places, _column(rows, "latency_ms"), color=colour, marker=".")
        ticks = [p for p in (50, 90, 99, 99.9, 99.99, 99.999, 99.9999) if p <= max(last, 90)]
        axes.set_xticks([*map(_nines, ticks), end], [*(f"{p:g}" for p in ticks), "max"])
        axes.set_xlabel("percentile")
        self._finish_latency(axes)

    def _finish_latency(self, axes: Any) -> None:
        owners: dict[float, list[str]] = {}
        for each, colour in self._shown:
            if each["budget_ms"]:
                owners.setdefault(each["budget_ms"], []).append(colour)
        for budget, (colour, *others) in owners.items():
            axes.axhline(budget, color=charts.INK if others else colour, linestyle="--", lw=1)
            axes.update_datalim([(0, budget)], updatex=False)
        axes.set_ylabel("ms")
        charts.logarithmic_y(axes)

    def _latency_parts(self, axes: Any) -> None:
        height = 0.7 / len(self._shown)
        for index, (each, colour) in enumerate(self._shown):
            means = [each["means"][part] or 0 for part in LATENCY_PARTS]
            places = np.arange(len(means)) - 0.35 + (index + 0.5) * height
            bars = axes.barh(places, means, 0.9 * min(height, 0.5), color=colour)
            if len(self._shown) <= 4:
                axes.bar_label(bars, list(map(page.number, means)), padding=3, fontsize=8)
        axes.set_yticks(range(len(LATENCY_PARTS)), [p.removesuffix("_us") for p in LATENCY_PARTS])
        axes.invert_yaxis()
        axes.grid(False, axis="y")
        axes.margins(x=0.12)
        axes.set_xlim(left=0)
        axes.set_xlabel("µs")

    def _histogram(self, name: str, axes: Any) -> None:
        histograms = [(each["distributions"][name], colour) for each, colour in self._shown]
        width = max(histogram["bin_width"] for histogram, _ in histograms)
        for histogram, colour in histograms:
            if frames := histogram["frames"]:
                bins = np.arange(len(frames)) // round(width / histogram["bin_width"])
                shares = 100 * np.bincount(bins, frames) / sum(frames)
                edges = np.arange(len(shares) + 1) * width
                axes.stairs(shares, edges, color=colour, fill=True, alpha=0.15)
                axes.stairs(shares, edges, color=colour, linewidth=1.4)
                axes.update_datalim([(0, shares[shares > 0].min() / 3)])  # so that it shows
        axes.set_xlabel("per frame")
        axes.set_ylabel("% of frames")
        axes.xaxis.set_major_formatter(charts.plain_number)
        axes.locator_params(axis="x", nbins=6)
        charts.logarithmic_y(axes)

    def _against_esn0(self, name: str, axes: Any) -> None:
        for each, colour in self._shown:
            least = min(LEAST_BIN_FRAMES, each["frames"] // 100)
            rows = [row for row in each["against_esn0"] if row["frames"] >= least]
            axes.plot(_column(rows, "esn0_db"), _column(rows, name), color=colour, marker=".")
        axes.set_xlabel("Es/N0 (dB)")
        charts.y_from_zero(axes, "per frame")


def _column(rows: Sequence[Figures], key: str) -> np.ndarray:
    return np.array([row[key] for row in rows], float)


def _plot(axes: Any, times: np.ndarray, values: np.ndarray, colour: str) -> None:
    """A line that breaks where there were no frames. A value between two breaks gets a dot."""
    known = np.pad(np.isfinite(values), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    axes.plot(times, values, color=colour, marker=".", markevery=alone)


def _shade(axes: Any, times: np.ndarray, low: np.ndarray, high: np.ndarray, colour: str) -> None:
    axes.fill_between(times, low, high, color=colour, alpha=0.16, linewidth=0)


def _nines(percent: float) -> float:
    return -math.log10(1 - percent / 100) if percent < 100 else math.inf
