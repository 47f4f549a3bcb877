"""A figure for a paper, as PDF, SVG, PNG or pgfplots."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from polarsdr.analysis import charts
from polarsdr.analysis.sweep import pgfplots
from polarsdr.analysis.sweep.bounds import normal_approximation
from polarsdr.analysis.sweep.channels import SweepChannel
from polarsdr.analysis.sweep.pgfplots import Plot
from polarsdr.analysis.sweep.plots import (
    COLUMN_INCHES,
    PRINT_STYLE,
    RATES,
    TITLES,
    Rows,
    points_of,
    scale_axes,
)
from polarsdr.analysis.sweep.results import Results
from polarsdr.base import checks
from polarsdr.base.saving import replacing

EXTRAS = ("normal", "ml", "undetected")
SUFFIXES = (".pdf", ".svg", ".png", ".tex")
_COMPANION_CURVES = {
    "ml": ("ml_bound", "ML bound", "."),
    "undetected": ("undetected_fer", "undetected", "x"),
}
_NORMAL = "normal approximation"
_NO_NORMAL = f"the {_NORMAL} is for BPSK or QPSK on the awgn channel"
_MARKER_SCALE = 0.75  # for a column's width
_AXES_INCHES = 2.7  # the figure's height without its legend, and the width of a title
_NORMAL_POINTS = 25  # along the normal approximation


def check_figure(path: Path, show: Collection[str], work: str | None, against: str | None) -> None:
    """Refuse a figure's wrong options, so that they show before the sweep runs."""
    checks.choice("kind of figure", path.suffix.lower(), SUFFIXES)
    if path.suffix.lower() != ".tex":
        checks.optional_module("matplotlib", "report")
    for extra in show:
        checks.choice("curve to show", extra, EXTRAS)
    columns_of(work, against)


def check_curves(
    codes: Collection[str],
    decoders: Collection[str],
    channel: SweepChannel,
    show: Collection[str],
    labels: Collection[str],
) -> None:
    """Refuse extra curves and labels that the figure of a coming sweep could not have."""
    if "normal" in show and not channel.is_binary_awgn:
        raise ValueError(_NO_NORMAL)
    names = [
        _curve_name(code, decoder, len(codes), len(decoders))
        for code in codes
        for decoder in decoders
    ]
    texts = [text for extra, (_, text, _) in _COMPANION_CURVES.items() if extra in show]
    names += [f"{name}, {text}" for name in names for text in texts]
    for old in labels:
        if not ("normal" in show and old.startswith(_NORMAL)):  # its name may end in a size
            checks.choice("label", old, ["x", "y", "title", *names])


def columns_of(work: str | None, against: str | None) -> tuple[str, str]:
    """Return the columns for y and x. By default a rate goes against the level, work the FER."""
    key = "fer" if work is None else checks.choice("column to plot", work, TITLES)
    if against is None:
        return key, "level" if key in RATES else "fer"
    return key, checks.choice("column to plot against", against, ["level", *RATES])


def named_curves(parts: Mapping[str, Results]) -> Iterator[tuple[str, Rows, Results]]:
    """Yield each curve, named by what tells it from the others: its decoder, its code, or both."""
    for code, results in parts.items():
        curves = results.curves()
        for decoder, rows in curves.items():
            yield _curve_name(code, decoder, len(parts), len(curves)), rows, results


def _curve_name(code: str, decoder: str, code_count: int, decoder_count: int) -> str:
    if code_count == 1:
        return decoder
    return code if decoder_count == 1 else f"{code}: {decoder}"


def save_figure(
    parts: Mapping[str, Results],
    path: Path,
    show: Collection[str],
    work: str | None,
    against: str | None,
    labels: Mapping[str, str],
) -> None:
    """Save the curves of each code's results, with the options of `Sweep.plot`."""
    check_figure(path, show, work, against)
    key, against = columns_of(work, against)
    if (key, against) != ("fer", "level"):
        show = ()  # the extra curves are frame error rates against the level
    plots = list(_plots(parts, show, key, against))
    axis_title = next(iter(parts.values())).axis_title()
    titles = {"x": TITLES.get(against, axis_title), "y": TITLES[key], "title": ""}
    for old in labels:
        checks.choice("label", old, [*titles, *(plot.label for plot in plots)])
    titles |= labels
    plots = [
        each._replace(label=labels.get(each.label, each.label)) for each in plots if each.points
    ]
    if path.suffix.lower() == ".tex":
        values = [y for plot in plots for _, y in plot.points]
        spans_a_decade = 0 < 10 * min(values, default=0) < max(values, default=0)
        logarithmic = {"x": against in RATES, "y": key in RATES or spans_a_decade}
        image = pgfplots.picture(plots, titles, logarithmic).encode()
    else:
        draw = partial(_draw, plots, titles, key, against)
        image = charts.render(draw, (COLUMN_INCHES, _AXES_INCHES), path.suffix[1:].lower())
    with replacing(path) as file:
        file.write(image)


def _plots(
    parts: Mapping[str, Results], show: Collection[str], key: str, against: str
) -> Iterator[Plot]:
    sizes: dict[tuple[int, int, float], tuple[Results, list]] = {}
    for index, (name, rows, results) in enumerate(named_curves(parts)):
        look = charts.curve_look(index)
        look["markersize"] *= _MARKER_SCALE
        yield Plot(name, points_of(rows, key, against), look)
        for extra, (column, text, marker) in _COMPANION_CURVES.items():
            if extra in show:
                points = [(row["level"], row[column]) for row in rows if row[column]]
                dotted = {"linestyle": charts.DASHES[2], "marker": marker, "markersize": 4}
                yield Plot(f"{name}, {text}", points, look | dotted)
        size = results.about["n"], results.about["k"], results.about["crc_shift_db"]
        sizes.setdefault(size, (results, []))[1].extend(row for row in rows if row["fer"])
    if "normal" in show:
        for index, ((n, k, _), (results, measured)) in enumerate(sizes.items()):
            name = f"{_NORMAL} ({n}, {k})" if len(sizes) > 1 else _NORMAL
            look = {"color": "#000000", "linestyle": charts.curve_look(index)["linestyle"]}
            yield Plot(name, _normal_points(results.about, measured), look)


def _normal_points(about: Mapping[str, Any], measured: Rows) -> list[tuple[float, float]]:
    """Return the normal approximation over the levels at which the curves have errors."""
    if about["channel"] != "awgn" or not SweepChannel("awgn", about["modulation"]).is_binary_awgn:
        raise ValueError(_NO_NORMAL)
    if not measured:
        return []
    levels, min_fer = [row["level"] for row in measured], min(row["fer"] for row in measured)
    gap = measured[0]["ebn0"] - measured[0]["level"] + about["crc_shift_db"]
    points = [
        (level, normal_approximation(about["n"], about["k"], level + gap))
        for level in np.linspace(min(levels), max(levels), _NORMAL_POINTS).tolist()
    ]
    return [point for point in points if point[1] > min_fer / 100]


def _draw(
    plots: Sequence[Plot], titles: Mapping[str, str], key: str, against: str, figure: Any
) -> None:
    from matplotlib import style

    style.use(PRINT_STYLE)  # until `render` restores the settings
    axes = figure.subplots()
    for plot in plots:
        axes.plot(*zip(*plot.points, strict=True), **plot.look)
    scale_axes(axes, key, against)
    axes.set_xlabel(charts.fitted(titles["x"], _AXES_INCHES))
    axes.set_ylabel(charts.fitted(titles["y"], 0.8 * _AXES_INCHES))
    axes.set_title(charts.fitted(titles["title"], _AXES_INCHES, "large"))
    charts.legend_below(figure, axes.lines, [plot.label for plot in plots])
