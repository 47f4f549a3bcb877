"""Generates the tables of docs/measurements.md from the stored results.

A line of the page that starts with "Benchmark `name`" is a caption, and the table below it is
generated. With several names, the table joins their columns. The line "Machine: …" is generated
too.
"""

import math
import re
from collections.abc import Mapping

from benchmarks import ROOT, store
from benchmarks.definition import Benchmark, Ratio
from benchmarks.store import StoredResult

PAGE = ROOT / "docs" / "measurements.md"
_TABLE = re.compile(r"^Benchmark (`\w+`(?: and `\w+`)*).*\n(?:\n(?:\|.*\n)+)?", re.MULTILINE)
_MACHINE = re.compile(r"^Machine: .*", re.MULTILINE)
_NO_FIGURE = "–"


def refreshed(text: str, benchmarks: Mapping[str, Benchmark]) -> str:
    """The page `text`, with its tables and its machine as the stored results have them."""

    stored = {name: benchmarks[name] for name in benchmarks if name in store.stored_names()}

    def generate(caption: re.Match[str]) -> str:
        names = re.findall(r"`(\w+)`", caption[1])
        if not stored.keys() >= set(names):
            return caption[0]
        return table([(stored[name], store.load(name)) for name in names])

    text = _TABLE.sub(generate, text)
    return _MACHINE.sub(lambda _: f"Machine: {_machines(stored)}.", text)


def table(results: list[tuple[Benchmark, StoredResult]]) -> str:
    """The caption and the Markdown table of one result, or of several with the same rows."""
    rows: dict[str, dict[str, str]] = {}
    for benchmark, result in results:
        for label, cells in _cells(result, benchmark.ratio).items():
            rows.setdefault(label, {}).update(cells)
    columns = list(dict.fromkeys(column for cells in rows.values() for column in cells))
    caption = "Benchmark " + " and ".join(f"`{benchmark.name}`" for benchmark, _ in results)
    if commits := dict.fromkeys(commit for _, result in results for commit in result.beside):
        caption += f" ({', '.join(commits)})"
    if any(result.quick for _, result in results):
        caption += ", `--quick`"
    lines = [f"{caption}:", "", _line(results[0][0].heading, *columns)]
    lines.append("|---" * (1 + len(columns)) + "|")
    for label, cells in rows.items():
        lines.append(_line(label, *(cells.get(column, "") for column in columns)))
    return "\n".join(lines) + "\n"


def number(value: float) -> str:
    """An integer in full, and any other number to three significant digits."""
    if not math.isfinite(value):
        return _NO_FIGURE
    if isinstance(value, int):
        text = f"{value:,}"
    elif abs(value) >= 100:
        text = f"{float(f'{value:.3g}'):,.0f}"
    elif 0 < abs(value) < 1e-3:
        text = f"{value:.2e}".replace("e-0", "e-")
    else:
        text = f"{value:.3g}"
    return text.replace("-", "−")


def _cells(result: StoredResult, ratio: Ratio | None) -> dict[str, dict[str, str]]:
    """The text of each cell, with other commits' figures in brackets."""
    rows: dict[str, dict[str, str]] = {}
    for label, values in result.figures.items():
        rows[label] = {}
        for column, value in values.items():
            if isinstance(value, list):
                continue
            others = [_value(figures, label, column) for figures in result.beside.values()]
            rows[label][column] = number(value)
            if not all(map(math.isnan, others)):
                rows[label][column] += f" ({', '.join(map(number, others))})"
            if ratio and column == ratio.column:
                rows[label][ratio.title] = number(value / _unit(result, ratio))
    return rows


def _unit(result: StoredResult, ratio: Ratio) -> float:
    figures = result.figures
    if ratio.of_other_commit and result.beside:
        figures = next(iter(result.beside.values()))
    return _value(figures, ratio.unit_row, ratio.column)


def _value(figures: store.Figures, label: str, column: str) -> float:
    value = figures.get(label, {}).get(column)
    return value if isinstance(value, int | float) else math.nan


def _line(*cells: str) -> str:
    return "| " + " | ".join(cells) + " |"


def _machines(benchmarks: Mapping[str, Benchmark]) -> str:
    """The machine of the timings. If they come from several, each with its benchmarks."""
    names: dict[str, list[str]] = {}
    for name, benchmark in benchmarks.items():
        if benchmark.kind == "timing":
            names.setdefault(store.load(name).machine, []).append(f"`{name}`")
    if len(names) == 1:
        return next(iter(names))
    return "; ".join(f"{machine} for {', '.join(each)}" for machine, each in names.items())
