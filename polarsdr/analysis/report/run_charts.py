"""The charts of a report on recordings. Each shows all of them, in a colour each."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from polarsdr.analysis import charts
from polarsdr.analysis.report import page
from polarsdr.analysis.report.figures import ESN0_BIN_DB, LATENCY_PARTS, Figures, budgets_ms
from polarsdr.analysis.report.page import Markup

COUNTER_TITLES = {
    "mean_paths": "Mean live paths",
    "sorts": "Sorts",
    "llr_updates": "LLR updates",
}
# Fewer frames than this make too rough a mean, unless the recording is short.
MIN_BIN_FRAMES = 20
MIN_PAUSE_SECONDS = 1.0  # frames come in batches, so a shorter time without any means nothing
MARK_SPACING = 0.07  # of the time axis: the width of a change's number
MAX_PERCENTILE_TICKS = 4  # more labels would run together
LABELLED_BARS = 4  # recordings; more make the bars thinner than their labels


class RecordingCharts:
    """Draws the recordings that have frames. `labels` are their legend, if there are several."""

    def __init__(self, recordings: Sequence[Figures]) -> None:
        self._shown = [
            (each, charts.colour(index)) for index, each in enumerate(recordings) if each["frames"]
        ]
        self._indices = {id(each): index for index, each in enumerate(recordings)}
        self.labels = []
        if len(recordings) > 1:
            self.labels = [
                page.curve_label(each["name"], index, marker="")
                for index, each in enumerate(recordings)
            ]
        self._longest_s = max(each["duration_s"] for each in recordings)
        self._time_unit, self._unit_s = page.time_unit(self._longest_s)

    def over_time(self) -> Iterator[Markup]:
        """Yield the charts of error rate, SNR, latency and frame rate against time."""
        yield self._chart(
            "Frame error rate",
            "Frames that failed, were shed or were wrong, if known.",
            self._errors,
        )
        if not all(each["cells"] for each, _ in self._shown):
            note = "The mean, and the range of frames."
            yield self._chart("Signal-to-noise ratio", note, self._esn0)
        for each, _ in self._shown:
            if each["cells"]:
                yield page.chart("SNR of each cell", each["name"], partial(self._cells, each), 1.2)
        yield self._chart(
            "Latency", "The mean, and up to the worst. Budgets are dashed.", self._latency
        )
        rate = partial(self._rate, "frames", "frames/s")
        yield self._chart("Frame rate", "All frames received, whatever became of them.", rate)

    def latency(self) -> Iterator[Markup]:
        """Yield the charts of the latency's percentiles and parts, and of late frames if any."""
        note = "From a frame's last sample to its publication. Budgets are dashed."
        yield self._chart("Latency percentiles", note, self._percentiles)
        yield self._chart(
            "Where the time goes", "The mean over decoded frames.", self._latency_parts
        )
        if any(each["deadline_misses"] for each, _ in self._shown):
            late = partial(self._rate, "deadline_misses", "frames/s")
            yield self._chart("Late frames", "Spikes are pauses; a steady rate is load.", late)

    def work(self) -> Iterator[Markup]:
        """Yield each counter's histogram, and its mean against Es/N0."""
        for name, title in COUNTER_TITLES.items():
            note = "The distribution over frames. A frame's passes add up."
            yield self._chart(title, note, partial(self._histogram, name))
            note = f"The mean per frame, in steps of {ESN0_BIN_DB} dB."
            yield self._chart(f"{title} against SNR", note, partial(self._against_esn0, name))

    def losses(self) -> Iterator[Markup]:
        """Yield the charts of lost samples and of shed frames, where there are any."""
        for key, title, note, unit in (
            ("samples_lost", "Gaps", "Samples that never arrived.", "samples/s"),
            ("frames_shed", "Shed frames", "Not decoded, for lack of time.", "frames/s"),
        ):
            if any(each[key] for each, _ in self._shown):
                yield self._chart(title, note, partial(self._rate, key, unit))

    def _chart(self, title: str, note: str, draw: Callable[[Any], None]) -> Markup:
        return page.chart(title, note, draw, labels=self.labels)

    def _style(self, recording: Figures) -> dict[str, Any]:
        """Return a line's style. Later curves are dashed, so that an equal one shows through."""
        style = charts.curve_look(self._indices[id(recording)])
        return {key: style[key] for key in ("color", "linestyle", "zorder")}

    def _plot(self, axes: Any, times: np.ndarray, values: np.ndarray, each: Figures) -> None:
        axes.plot(*_polyline(times, values, each["time_bin_s"], self._unit_s), **self._style(each))

    def _fill_between(self, axes: Any, times: Any, low: Any, high: Any, each: Figures) -> None:
        high = np.where(np.isfinite(low), high, np.nan)
        low = np.where(np.isfinite(high), low, np.nan)
        (x, low), (_, high) = (
            _polyline(times, y, each["time_bin_s"], self._unit_s) for y in (low, high)
        )
        axes.fill_between(x, low, high, color=self._style(each)["color"], alpha=0.16, linewidth=0)

    def _mark_changes(self, axes: Any) -> None:
        """Draw a line at each change by `set`, with its number unless another one is too near."""
        marks = sorted(
            (change["seconds"], number, colour)
            for each, colour in self._shown
            for number, change in enumerate(each["first_changes"], 1)
        )
        numbered_at_s = -math.inf
        for seconds, number, colour in marks:
            x = seconds / self._unit_s
            axes.axvline(x, color=colour, linestyle=":", linewidth=1, gid="change")
            if seconds - numbered_at_s >= MARK_SPACING * self._longest_s:
                top = axes.get_xaxis_transform()
                axes.text(x, 1.01, number, transform=top, color=colour, ha="center", va="bottom")
                numbered_at_s = seconds

    def _cells(self, recording: Figures, axes: Any) -> None:
        times = next(times for each, times, _ in self._timelines(axes) if each is recording)
        cells = [cell for cell in recording["cells"] if "over_time" in cell]
        lines = []
        for index, cell in enumerate(cells):
            snrs = np.array(cell["over_time"], float)
            points = _polyline(times, snrs, recording["time_bin_s"], self._unit_s)
            lines += axes.plot(*points, **charts.curve_look(index) | {"marker": ""})
        axes.set_ylabel("SNR (dB)")
        names = [
            f"cell {cell['pci']}" + ("" if cell["beam"] is None else f", beam {cell['beam']}")
            for cell in cells
        ]
        charts.legend_below(axes.figure, lines, names)

    def _timelines(self, axes: Any) -> Iterator[tuple[Figures, Any, Callable[[str], Any]]]:
        """Set up a time axis, and yield each recording, its bins' centres and a column getter."""
        axes.set_xlabel(f"time ({self._time_unit})")
        axes.margins(x=0.01)
        # The axis spans the runs, and not only their curves, so that a silence shows.
        axes.update_datalim([(0, 1), (self._longest_s / self._unit_s, 1)], updatey=False)
        axes.locator_params(axis="x", nbins=5)
        self._mark_changes(axes)
        for each, _ in self._shown:
            column = partial(_column, each["over_time"])
            yield each, (column("start_s") + each["time_bin_s"] / 2) / self._unit_s, column

    def _errors(self, axes: Any) -> None:
        for each, times, column in self._timelines(axes):
            if not each["has_crc"] and each["frame_errors"] is None:
                continue
            frames = np.where(column("frames") > 0, column("frames"), np.nan)
            self._plot(axes, times, 100 * column("frames_bad") / frames, each)
        charts.y_from_zero(axes, "% of frames")

    def _esn0(self, axes: Any) -> None:
        for each, times, column in self._timelines(axes):
            if each["cells"]:  # their mean belongs to none of them
                continue
            self._plot(axes, times, column("esn0_db"), each)
            self._fill_between(axes, times, column("min_esn0_db"), column("max_esn0_db"), each)
        axes.set_ylabel("Es/N0 (dB)")

    def _latency(self, axes: Any) -> None:
        for each, times, column in self._timelines(axes):
            self._plot(axes, times, column("latency_ms"), each)
            self._fill_between(axes, times, column("latency_ms"), column("max_latency_ms"), each)
        self._finish_latency(axes)

    def _rate(self, key: str, unit: str, axes: Any) -> None:
        for each, times, column in self._timelines(axes):
            rates = column(key) / each["time_bin_s"]
            axes.plot(times, rates, **self._style(each), drawstyle="steps-mid")
        charts.y_from_zero(axes, unit)

    def _percentiles(self, axes: Any) -> None:
        # Each further nine takes the same width, and the maximum comes after the last.
        curves = [(each["latency_percentiles"], each) for each, _ in self._shown]
        last = max((row["percent"] for rows, _ in curves for row in rows[:-1]), default=0)
        end = 1.25 * max(_nines(last), 2)
        for rows, each in curves:
            positions = [min(_nines(row["percent"]), end) for row in rows]
            axes.plot(positions, _column(rows, "latency_ms"), **self._style(each), marker=".")
        ticks = [p for p in (50, 90, 99, 99.9, 99.99, 99.999, 99.9999) if p <= max(last, 90)]
        if len(ticks) > MAX_PERCENTILE_TICKS:
            ticks = ticks[::2]
        axes.set_xticks([*map(_nines, ticks), end], [*(f"{p:g}" for p in ticks), "max"])
        axes.set_xlabel("percentile")
        self._finish_latency(axes)

    def _finish_latency(self, axes: Any) -> None:
        colours_by_budget: dict[float, list[str]] = {}
        for each, colour in self._shown:
            for budget in budgets_ms(each):
                colours_by_budget.setdefault(budget, []).append(colour)
        for budget, (colour, *others) in colours_by_budget.items():
            axes.axhline(budget, color=charts.INK if others else colour, linestyle="--", lw=1)
            axes.update_datalim([(0, budget)], updatex=False)
        axes.set_ylabel("ms")
        charts.logarithmic_y(axes)

    def _latency_parts(self, axes: Any) -> None:
        height = 0.7 / len(self._shown)
        for index, (each, colour) in enumerate(self._shown):
            means = [each["means"][part] or 0 for part in LATENCY_PARTS]
            positions = np.arange(len(means)) - 0.35 + (index + 0.5) * height
            bars = axes.barh(positions, means, 0.9 * min(height, 0.5), color=colour)
            if len(self._shown) <= LABELLED_BARS:
                axes.bar_label(bars, list(map(page.number, means)), padding=3, fontsize=8)
        axes.set_yticks(range(len(LATENCY_PARTS)), [p.removesuffix("_us") for p in LATENCY_PARTS])
        axes.invert_yaxis()
        axes.grid(False, axis="y")
        axes.margins(x=0.12)
        axes.set_xlim(left=0)
        axes.locator_params(axis="x", nbins=4)
        axes.xaxis.set_major_formatter(charts.plain_number)
        axes.set_xlabel("µs")

    def _histogram(self, name: str, axes: Any) -> None:
        histograms = [(each["distributions"][name], self._style(each)) for each, _ in self._shown]
        width = max(histogram["bin_width"] for histogram, _ in histograms)
        for histogram, style in histograms:
            if frames := histogram["frames"]:
                bins = np.arange(len(frames)) // round(width / histogram["bin_width"])
                shares = 100 * np.bincount(bins, frames) / sum(frames)
                edges = np.arange(len(shares) + 1) * width
                axes.stairs(shares, edges, color=style["color"], fill=True, alpha=0.15)
                axes.stairs(shares, edges, **style, linewidth=1.4)
                axes.update_datalim(
                    [(0, shares[shares > 0].min() / 3)]
                )  # so that the lowest bar has a height
        axes.set_xlabel("per frame")
        axes.set_ylabel("% of frames")
        axes.xaxis.set_major_formatter(charts.plain_number)
        axes.locator_params(axis="x", nbins=6)
        charts.logarithmic_y(axes)

    def _against_esn0(self, name: str, axes: Any) -> None:
        for each, _ in self._shown:
            least = min(MIN_BIN_FRAMES, each["frames"] // 100)
            rows = [row for row in each["against_esn0"] if row["frames"] >= least]
            axes.plot(
                _column(rows, "esn0_db"), _column(rows, name), **self._style(each), marker="."
            )
        axes.set_xlabel("Es/N0 (dB)")
        axes.locator_params(axis="x", nbins=5)
        charts.y_from_zero(axes, "per frame")


def _column(rows: Sequence[Figures], key: str) -> np.ndarray:
    return np.array([row[key] for row in rows], float)


def _polyline(times: np.ndarray, values: np.ndarray, bin_s: float, unit_s: float) -> np.ndarray:
    """Return x and y, shape (2, points), of a line through the bins that have a value.

    It breaks only at a pause of over `MIN_PAUSE_SECONDS`. Each piece extends to its bins' edges, so
    a lone value is a dash and not a dot. `times` are in units of `unit_s` seconds.
    """
    known = np.flatnonzero(np.isfinite(values))
    if not len(known):
        return np.zeros((2, 0))
    pauses = np.flatnonzero((np.diff(known) - 1) * bin_s > MIN_PAUSE_SECONDS) + 1
    points, half = [], bin_s / unit_s / 2
    for bins in np.split(known, pauses):
        first, last = bins[0], bins[-1]
        points += [
            (times[first] - half, values[first]),
            *zip(times[bins], values[bins], strict=True),
        ]
        points += [(times[last] + half, values[last]), (np.nan, np.nan)]
    return np.reshape(points, (-1, 2)).T


def _nines(percent: float) -> float:
    """Return a percentile's number of nines, such as 3 for 99.9."""
    return -math.log10(1 - percent / 100) if percent < 100 else math.inf
