"""A report's sections on a sweep."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from polarsdr.analysis.charts import power_of_ten
from polarsdr.analysis.report import page
from polarsdr.analysis.report.page import Markup, number, tag
from polarsdr.analysis.sweep.comparison import crossing, threshold
from polarsdr.analysis.sweep.plots import RATES, TITLES, USUAL_WORK, Curves, draw_curves
from polarsdr.analysis.sweep.results import Results
from polarsdr.analysis.sweep.table import cells, point_columns, with_interval
from polarsdr.base.terminal import printable

_LOWEST_EXPONENT = -12  # of the error rates in the tables
NOTES = {
    "fer": "Bars are 95% intervals. A lone arrow is the upper bound of a point without errors.",
    "ber": "Payload bits only.",
    "llr_updates": "Evaluations of f and g over all live paths.",
    "mean_paths": "Averaged over the unfrozen bits.",
    "sorts": "Decisions with more candidates than the list holds.",
    "decode_us": "CPU time in the decoder, on whichever worker ran it.",
}


def sections(sweeps: Mapping[str, Results]) -> Iterator[Markup]:
    """Yield the tables and charts of sweeps, by name. Those with the same axis share charts."""
    by_axis: dict[str, dict[str, Results]] = {}
    for name, results in sweeps.items():
        by_axis.setdefault(results.axis_title(), {})[name] = results
    for axis_title, same_axis in by_axis.items():
        yield tag("h2", f"Simulation over {axis_title}" if len(by_axis) > 1 else "Simulation")
        yield from _on_one_axis(same_axis, axis_title)


def with_name(name: str, text: str) -> str:
    """Put a sweep's name before a text, unless it is named after the code that opens the text."""
    return text if text.startswith(f"{name},") else f"{name}: {text}"


def _on_one_axis(sweeps: Mapping[str, Results], axis_title: str) -> Iterator[Markup]:
    curves: dict[str, list[dict[str, Any]]] = {}
    baselines = {}  # each curve's, if it has one
    for name, results in sweeps.items():
        machine = "polarsdr {software_version} on {cpu}".format_map(results.about)
        yield tag("p", f"{with_name(name, results.title())}; {machine}", kind="note")
        own = results.curves()
        for decoder, rows in own.items():
            label = f"{name}: {decoder}" if len(sweeps) > 1 else decoder
            curves[label] = rows
            baselines[label] = own.get(results.about["baseline"], [])
    if not curves:
        return
    labels = [page.curve_label(printable(name), index) for index, name in enumerate(curves)]
    yield _comparison(labels, curves)
    yield from _losses(labels, curves, baselines)
    figures = (
        page.chart(
            TITLES[key],
            NOTES[key] + _equal_curves(curves, key),
            partial(_draw, curves, key, axis_title),
            1.35,
            labels,
        )
        for key in (*RATES, *USUAL_WORK)
    )
    yield tag("section", page.legend(labels), tag("div", *figures, kind="charts"))
    columns = point_columns(axis_title, any(baselines.values()))
    points = [row | {"decoder": label} for label, rows in curves.items() for row in rows]
    yield page.table(list(columns), [cells(columns.values(), row) for row in points])


def _draw(curves: Curves, key: str, axis_title: str, axes: Any) -> None:
    draw_curves(axes, curves, key, axis_title)
    axes.set_ylabel("")  # the chart's heading says it


def _equal_curves(curves: Curves, key: str) -> str:
    """Return a sentence for each group of curves that lie on one another."""
    groups: dict[tuple, list[str]] = {}
    for name, rows in curves.items():
        points = tuple((row["level"], row[key]) for row in rows if row[key] is not None)
        groups.setdefault(points, []).append(printable(name))
    equal = [names for points, names in groups.items() if points and len(names) > 1]
    return "".join(f" These are equal: {'; '.join(names)}." for names in equal)


def _exponents(curves: Curves) -> list[int]:
    """Return the exponents of the error rates 10^e that some curve crosses."""
    return [
        exponent
        for exponent in range(-1, _LOWEST_EXPONENT - 1, -1)
        if any(crossing(rows, 10**exponent) for rows in curves.values())
    ]


def _comparison(labels: Sequence[Markup], curves: Curves) -> Markup:
    """Return a table of where each curve crosses each FER, and its cost at its best point."""
    exponents = _exponents(curves)
    header = ["decoder", *(f"FER {power_of_ten(exponent)} at" for exponent in exponents)]
    header += ["best point", "its FER", "LLR updates", "time per frame"]
    lines = []
    for label, rows in zip(labels, curves.values(), strict=True):
        is_probability = rows[0]["ebn0"] is None
        best, template = (rows[0], "{:.3g}") if is_probability else (rows[-1], "{:.2f} dB")
        crossings = (crossing(rows, 10**exponent) for exponent in exponents)
        lines.append(
            [
                label,
                *(template.format(each.value) if each else "–" for each in crossings),
                template.format(best["level"]),
                f"{best['fer']:.1e}" if best["fer"] else f"under {best['fer_high']:.1e}",
                number(best["llr_updates"]),
                number(best["decode_us"], "µs"),
            ]
        )
    return page.table(header, lines)


def _losses(labels: Sequence[Markup], curves: Curves, baselines: Curves) -> Iterator[Markup]:
    """Yield a table of each decoder's loss in dB against its sweep's baseline, if it has one."""
    exponents = _exponents(baselines)
    lines = []
    for label, (name, rows) in zip(labels, curves.items(), strict=True):
        baseline = baselines[name]
        if baseline and rows is not baseline:
            found = (threshold(rows, baseline, 10**exponent) for exponent in exponents)
            losses = [cells([with_interval("loss_db")], each)[0] for each in found]
            lost, won = (sum(row[key] for row in rows) for key in ("frames_lost", "frames_won"))
            lines.append(
                [label, printable(baseline[0]["decoder"]), *losses, f"{lost:,}", f"{won:,}"]
            )
    if lines:
        rates = [f"loss at FER {power_of_ten(exponent)}, dB" for exponent in exponents]
        yield page.table(["decoder", "baseline", *rates, "frames lost", "frames won"], lines)
