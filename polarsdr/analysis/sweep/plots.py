"""A sweep's curves on matplotlib axes, and the plots that its folder gets."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from polarsdr.analysis import charts
from polarsdr.analysis.sweep.results import ERROR_PLOT, PAPER_PLOT, WORK_PLOT, Results
from polarsdr.base.saving import replacing
from polarsdr.base.terminal import printable

Rows = Sequence[Mapping[str, Any]]
Curves = Mapping[str, Rows]

RATES = {"fer": "Frame error rate", "ber": "Bit error rate"}
WORK = {
    "llr_updates": "LLR updates per frame",
    "mean_paths": "Mean live paths",
    "sorts": "Sorts per frame",
    "decode_us": "Decoding time per frame (µs)",
    "splits": "Splits per frame",
    "split_steps": "Steps with a split per frame",
    "copies": "Path copies per frame",
    "pruned": "Pruned paths per frame",
    "dropped": "Paths dropped by sorts per frame",
    "peak_paths": "Most live paths",
    "time_steps": "Time steps per frame",
    "pss_cycles": "Clock cycles per frame",
}
USUAL_WORK = ("llr_updates", "mean_paths", "sorts", "decode_us")
TITLES = RATES | WORK
COLUMN_INCHES = 3.5  # of a two-column journal
PRINT_STYLE: Any = {
    "pdf.fonttype": 42,  # publishers refuse the default, Type 3
    "font.size": 8,
    "lines.linewidth": 1.1,
    **dict.fromkeys(("text.color", "axes.labelcolor", "axes.edgecolor"), "black"),
    **dict.fromkeys(("xtick.color", "ytick.color"), "black"),
}


def points_of(rows: Rows, key: str, against: str) -> list[tuple[float, float]]:
    """Return the (x, y) points of two columns, without missing counters and rates of zero."""
    rates = [each for each in (key, against) if each in RATES]
    shown = [row for row in rows if row[key] is not None and all(row[rate] for rate in rates)]
    return [(row[against], row[key]) for row in shown]


def draw_curves(
    axes: Any, curves: Curves, key: str, axis_title: str, against: str = "level"
) -> list[Any]:
    """Plot the column `key` of each curve, in styles not yet on the axes, and return the lines."""
    lines, taken = [], len(axes.get_legend_handles_labels()[0])
    for index, (name, rows) in enumerate(curves.items(), taken):
        look, points = charts.curve_look(index), points_of(rows, key, against)
        xs, ys = zip(*points, strict=True) if points else ((), ())
        lines += axes.plot(xs, ys, label=printable(name), **look)
        if key in RATES and against == "level":
            _draw_intervals(axes, rows, key, look)
    scale_axes(axes, key, against)
    axes.set(xlabel=TITLES.get(against, axis_title), ylabel=TITLES[key])
    return lines


def scale_axes(axes: Any, key: str, against: str) -> None:
    """Make an axis logarithmic if it shows a rate, or y if it spans a decade. Call it last."""
    axes.autoscale()
    if key in RATES or 0 < 10 * axes.dataLim.y0 < axes.dataLim.y1:
        charts.logarithmic_y(axes, powers=key in RATES)
    else:
        axes.set_yscale("linear")
        charts.y_from_zero(axes)
    if against in RATES and math.isfinite(axes.dataLim.x1):
        axes.set_xscale("log")
        low, high = math.log10(axes.dataLim.x0), math.log10(axes.dataLim.x1)
        axes.set_xlim(10 ** (math.ceil(low) - 1), min(1.2, 10 ** (math.floor(high) + 1)))
        axes.xaxis.set_major_formatter(lambda x, _: charts.power_of_ten(round(math.log10(x))))
        axes.xaxis.set_minor_formatter("")


def _draw_intervals(axes: Any, rows: Rows, key: str, look: Mapping[str, Any]) -> None:
    """Draw 95% intervals as bars, and a point without errors as an arrow at its upper bound."""
    seen = [row for row in rows if row[key]]
    bounds = ([row[f"{key}_{end}"] for row in seen] for end in ("low", "high"))
    axes.vlines([row["level"] for row in seen], *bounds, color=look["color"], linewidth=1)
    for row in rows:
        if not row[key]:
            axes.plot(row["level"], row[f"{key}_high"], **{**look, "marker": "v"})


def save_plots(results: Results, folder: Path) -> None:
    """Write the folder's two plots for the screen and one for print."""
    plots = {
        ERROR_PLOT: (partial(_draw_sheet, results, list(RATES)), (10, 4.3)),
        WORK_PLOT: (partial(_draw_sheet, results, USUAL_WORK), (10, 7.5)),
        PAPER_PLOT: (partial(_draw_for_print, results), (COLUMN_INCHES, 4.2)),
    }
    for name, (draw, inches) in plots.items():
        image = charts.render(draw, inches, name.rpartition(".")[2])
        with replacing(folder / name) as file:
            file.write(image)


def _draw_for_print(results: Results, figure: Any) -> None:
    """Draw the FER above the LLR updates, one column wide, in black type and with no title."""
    from matplotlib import style

    style.use(PRINT_STYLE)  # until `render` restores the settings
    panels, curves = figure.subplots(2, sharex=True, height_ratios=(3, 2)), results.curves()
    for axes, key in zip(panels, ("fer", "llr_updates"), strict=True):
        lines = draw_curves(axes, curves, key, results.axis_title())
        axes.label_outer()
    figure.align_ylabels()
    charts.legend_below(figure, lines, list(curves))


def _draw_sheet(results: Results, keys: Sequence[str], figure: Any) -> None:
    panels, curves = figure.subplots(len(keys) // 2, 2).flat, results.curves()
    for axes, key in zip(panels, keys, strict=True):
        lines = draw_curves(axes, curves, key, results.axis_title())
    figure.suptitle(charts.fitted(results.title(), 0.95 * figure.get_figwidth(), "large"))
    charts.legend_below(figure, lines, list(curves))
