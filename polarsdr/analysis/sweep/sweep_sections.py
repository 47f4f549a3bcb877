"""A report's sections on a sweep."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial

from polarsdr.analysis.charts import power_of_ten
from polarsdr.analysis.report import page
from polarsdr.analysis.report.page import Markup, number, tag
from polarsdr.analysis.sweep.comparison import crossing_db
from polarsdr.analysis.sweep.plots import RATES, WORK, Curves, draw_curves
from polarsdr.analysis.sweep.results import Results
from polarsdr.analysis.sweep.table import TABLE_COLUMNS, table_cells

NOTES = {
    "fer": "Bars are 95% intervals. A lone arrow is the upper bound of a point without errors.",
    "ber": "Payload bits only.",
    "llr_updates": "Evaluations of f and g over all live paths.",
    "mean_paths": "Averaged over the unfrozen bits.",
    "sorts": "Decisions with more candidates than the list holds.",
    "decode_us": "CPU time in the decoder, on whichever worker ran it.",
}


def sections(sweeps: Mapping[str, Results]) -> Iterator[Markup]:
    """All the sweeps share one set of charts."""
    curves = {
        f"{name}: {decoder}" if len(sweeps) > 1 else decoder: rows
        for name, results in sweeps.items()
        for decoder, rows in results.curves().items()
    }
    if sweeps:
        yield tag("h2", "Simulation")
    for name, results in sweeps.items():
        machine = "polarsdr {software_version} on {cpu}".format_map(results.about)
        yield tag("p", f"{name}: {results.title()}; {machine}", kind="note")
    if not curves:
        return
    labels = [page.curve_label(name, index) for index, name in enumerate(curves)]
    yield _comparison(labels, curves)
    figures = (
        page.chart(title, NOTES[key], partial(draw_curves, curves=curves, key=key), 1.35)
        for key, title in (RATES | WORK).items()
    )
    yield tag("section", page.legend(labels), tag("div", *figures, kind="charts"))
    points = [[label, *table_cells(row)[1:]] for label, rows in curves.items() for row in rows]
    yield page.table(list(TABLE_COLUMNS), points)


def _comparison(labels: Sequence[Markup], curves: Curves) -> Markup:
    """What each decoder needs for an error rate, and what it costs at its highest Eb/N0."""
    exponents = [
        exponent
        for exponent in range(-1, -13, -1)
        if any(crossing_db(rows, 10**exponent) is not None for rows in curves.values())
    ]
    header = ["decoder", *(f"FER {power_of_ten(exponent)} at" for exponent in exponents)]
    header += ["last point", "its FER", "LLR updates", "time per frame"]
    lines = []
    for label, rows in zip(labels, curves.values(), strict=True):
        needs, last = (crossing_db(rows, 10**exponent) for exponent in exponents), rows[-1]
        unit = "" if last["ebn0"] is None else " dB"
        lines.append(
            [
                label,
                *("–" if need is None else f"{need:.2f}{unit}" for need in needs),
                f"{last['level']:g}{unit}",
                f"{last['fer']:.1e}" if last["fer"] else f"under {last['fer_high']:.1e}",
                number(last["llr_updates"]),
                number(last["decode_us"], "µs"),
            ]
        )
    return page.table(header, lines)
