"""A sweep's curves over Eb/N0."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from polarsdr.analysis import charts
from polarsdr.analysis.sweep.results import ERROR_PLOT, PAPER_PLOT, WORK_PLOT, Results
from polarsdr.base.saving import replacing

Curves = Mapping[str, Sequence[Mapping[str, Any]]]

AXES = {"probability": "Probability", "esn0": "Es/N0 (dB)", "ebn0": "Eb/N0 (dB)"}
RATES = {"fer": "Frame error rate", "ber": "Bit error rate"}
WORK = {
    "llr_updates": "LLR updates per frame",
    "mean_paths": "Mean live paths",
    "sorts": "Sorts per frame",
    "decode_us": "Decoding time per frame (µs)",
}
COLUMN_INCHES = 3.5  # of a two-column journal
PRINT_STYLE: Any = {
    "pdf.fonttype": 42,  # publishers refuse the default, Type 3
    "font.size": 8,
    "lines.linewidth": 1.1,
    **dict.fromkeys(("text.color", "axes.labelcolor", "axes.edgecolor"), "black"),
    **dict.fromkeys(("xtick.color", "ytick.color"), "black"),
}


def draw_curves(axes: Any, curves: Curves, key: str) -> None:
    for index, (name, rows) in enumerate(curves.items()):
        look = charts.curve_look(index) | {"label": name}
        if key in RATES:
            _draw_rates(axes, rows, key, look)
        else:
            axes.plot([row["level"] for row in rows], [row[key] for row in rows], **look)
    firsts = [rows[0] for rows in curves.values()]
    names = (next(text for axis, text in AXES.items() if axis in row) for row in firsts)
    axes.set_xlabel(" or ".join(dict.fromkeys(names)))
    values = [row[key] for rows in curves.values() for row in rows]
    if key in RATES or 0 < 10 * min(values) < max(values):
        charts.logarithmic_y(axes, powers=key in RATES)
    else:
        charts.y_from_zero(axes)


def _draw_rates(
    axes: Any, rows: Sequence[Mapping[str, Any]], key: str, look: dict[str, Any]
) -> None:
    """Rates with their intervals. A point without errors shows as an arrow at its upper bound."""
    seen = [row for row in rows if row[key]]
    levels = [row["level"] for row in seen]
    axes.plot(levels, [row[key] for row in seen], **look)
    bounds = ([row[f"{key}_{end}"] for row in seen] for end in ("low", "high"))
    axes.vlines(levels, *bounds, color=look["color"], linewidth=1)
    for row in rows:
        if not row[key]:
            axes.plot(row["level"], row[f"{key}_high"], marker=7, markersize=7, color=look["color"])


def save_plots(results: Results, folder: Path) -> None:
    count = len(results.curves())
    plots = {
        ERROR_PLOT: (partial(_draw_sheet, results, RATES), (10, 4.5 + 0.07 * count)),
        WORK_PLOT: (partial(_draw_sheet, results, WORK), (10, 7.7 + 0.07 * count)),
        PAPER_PLOT: (partial(_draw_for_print, results), (COLUMN_INCHES, 4.3 + 0.17 * count)),
    }
    for name, (draw, inches) in plots.items():
        image = charts.render(draw, inches, name.rpartition(".")[2])
        with replacing(folder / name) as file:
            file.write(image)


def _draw_for_print(results: Results, figure: Any) -> None:
    """One column wide, in black type and with no title: the paper's caption names the code."""
    from matplotlib import style

    style.use(PRINT_STYLE)  # until `render` restores the settings
    panels = figure.subplots(2, sharex=True, height_ratios=(3, 2))
    for axes, key in zip(panels, ("fer", "llr_updates"), strict=True):
        draw_curves(axes, results.curves(), key)
        axes.set_ylabel((RATES | WORK)[key])
        axes.label_outer()
    figure.align_ylabels()
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center")


def _draw_sheet(results: Results, titles: dict[str, str], figure: Any) -> None:
    panels = figure.subplots(len(titles) // 2, 2).flat
    curves = results.curves()
    for axes, (key, title) in zip(panels, titles.items(), strict=True):
        draw_curves(axes, curves, key)
        axes.set_title(title, loc="left")
    figure.suptitle(results.title())
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
