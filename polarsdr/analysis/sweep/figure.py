"""A figure for a paper, as PDF, SVG, PNG or pgfplots."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from polarsdr.analysis import charts
from polarsdr.analysis.sweep.bounds import normal_approximation
from polarsdr.analysis.sweep.plots import AXES, COLUMN_INCHES, PRINT_STYLE, RATES, WORK
from polarsdr.analysis.sweep.results import Results
from polarsdr.base import checks
from polarsdr.base.saving import replacing

EXTRAS = ("normal", "ml", "undetected")
SUFFIXES = (".pdf", ".svg", ".png", ".tex")
_TEX = {c: f"\\{c}" for c in "#$%&_{}"} | {"~": r"\~{}", "^": r"\^{}", "\\": r"\textbackslash{}"}
_TEX |= {"µ": r"$\mu$", "\n": " "}


@dataclass(frozen=True)
class _Line:
    label: str
    points: list[tuple[float, float]]
    look: int | None  # None for a bound that belongs to no decoder
    is_aside: bool = False


def check_figure(path: Path, show: Collection[str], work: str | None) -> None:
    checks.choice("kind of figure", path.suffix.lower(), SUFFIXES)
    if path.suffix.lower() != ".tex":
        checks.optional_module("matplotlib", "report")
    for extra in show:
        checks.choice("curve to show", extra, EXTRAS)
    if work is not None:
        checks.choice("measure of work", work, WORK)


def save_figure(
    parts: Mapping[str, Results],
    path: Path,
    show: Collection[str],
    work: str | None,
    labels: Mapping[str, str],
) -> None:
    check_figure(path, show, work)
    axis = next(iter(parts.values())).about["axis"]
    titles = {"x": RATES["fer"], "y": WORK[work]} if work else {"x": AXES[axis], "y": RATES["fer"]}
    lines = [line for line in _lines(parts, show, work) if line.points]
    for key in labels:
        checks.choice("label", key, ["x", "y", "title", *(line.label for line in lines)])
    titles = {"title": ""} | titles | {line.label: line.label for line in lines} | dict(labels)
    if path.suffix.lower() == ".tex":
        image = _pgfplots(lines, titles, bool(work)).encode()
    else:
        inches = COLUMN_INCHES, 2.8 + 0.17 * len(lines)
        image = charts.render(
            partial(_draw, lines, titles, bool(work)), inches, path.suffix[1:].lower()
        )
    with replacing(path) as file:
        file.write(image)


def _lines(
    parts: Mapping[str, Results], show: Collection[str], work: str | None
) -> Iterator[_Line]:
    sizes, look = {}, 0
    for code, results in parts.items():
        curves = results.curves()
        for decoder, rows in curves.items():
            name = (
                decoder if len(parts) == 1 else code if len(curves) == 1 else f"{code}: {decoder}"
            )
            seen = [row for row in rows if row["fer"]]
            yield _Line(
                name, [(r["fer"], r[work]) if work else (r["level"], r["fer"]) for r in seen], look
            )
            for extra, key, text in (
                ("ml", "ml_bound", "ML bound"),
                ("undetected", "undetected_fer", "undetected"),
            ):
                if extra in show and not work:
                    points = [(row["level"], row[key]) for row in rows if row[key]]
                    yield _Line(f"{name}, {text}", points, look, True)
            sizes[results.about["n"], results.about["k"]] = results.about, seen
            look += 1
    for (n, k), (about, seen) in sizes.items() if "normal" in show and not work else ():
        if about["channel"] != "awgn" or about["modulation"] == "16qam":
            raise ValueError("the normal approximation is for BPSK or QPSK on the awgn channel")
        if seen:
            levels, gap = (
                np.linspace(seen[0]["level"], seen[-1]["level"], 25),
                seen[0]["ebn0"] - seen[0]["level"],
            )
            points = [(level, normal_approximation(n, k, level + gap)) for level in levels.tolist()]
            points = [point for point in points if point[1] > min(row["fer"] for row in seen) / 100]
            yield _Line("normal approximation" + f" ({n}, {k})" * (len(sizes) > 1), points, None)


def _draw(lines: Sequence[_Line], titles: Mapping[str, str], is_work: bool, figure: Any) -> None:
    from matplotlib import style

    style.use(PRINT_STYLE)  # until `render` restores the settings
    axes = figure.subplots()
    for line in lines:
        look = (
            {"color": "black"}
            if line.look is None
            else charts.curve_look(line.look) | {"markersize": 4}
        )
        if line.is_aside:
            look |= {"linestyle": ":", "marker": "x" if line.label.endswith("undetected") else "."}
        axes.plot(*zip(*line.points, strict=True), **look)
    axes.set(xlabel=titles["x"], title=titles["title"], xscale="log" if is_work else "linear")
    charts.logarithmic_y(axes, powers=not is_work)
    if is_work:
        axes.xaxis.set_major_formatter(lambda value, _: charts.power_of_ten(round(np.log10(value))))
        axes.xaxis.set_minor_formatter("")
    axes.set_ylabel(titles["y"])
    figure.legend(axes.lines, [titles[line.label] for line in lines], loc="outside lower center")


def _pgfplots(lines: Sequence[_Line], titles: Mapping[str, str], is_work: bool) -> str:
    plain = {key: text.translate(str.maketrans(_TEX)) for key, text in titles.items()}
    options = [
        f"{name}={{{plain[key]}}}"
        for name, key in (("xlabel", "x"), ("ylabel", "y"), ("title", "title"))
    ]
    options += ["ymode=log", "grid=major", "legend pos=south west", *["xmode=log"] * is_work]
    text = [r"\begin{tikzpicture}", rf"\begin{{axis}}[{', '.join(options)}]"]
    for line in lines:
        style = "[black, no marks]" if line.look is None else "+[dotted]" if line.is_aside else ""
        points = " ".join(f"({x:.6g},{y:.6g})" for x, y in line.points)
        text += [
            rf"\addplot{style} coordinates {{{points}}};",
            rf"\addlegendentry{{{plain[line.label]}}}",
        ]
    return "\n".join([*text, r"\end{axis}", r"\end{tikzpicture}", ""])
