"""The parts of a report's HTML. Any plain string that goes into one is escaped."""

import re
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from markupsafe import Markup

from polarsdr import __version__
from polarsdr.analysis import charts
from polarsdr.base import checks

OPENING = "<!doctype html>\n<!-- A polarsdr report. -->\n"
CHART_INCHES = (3.9, 2.3)  # so that its text keeps its size on a phone


@cache
def _macros() -> Any:
    jinja = checks.optional_module("jinja2", "report")
    loader = jinja.FileSystemLoader(Path(__file__).parent)
    environment = jinja.Environment(loader=loader, autoescape=True)
    return environment.get_template("report.html").module


def tag(name: str, *children: str, kind: str | None = None) -> Markup:
    """`kind` is the element's class."""
    return _macros().tag(name, children, kind)


def label(name: str, index: int) -> Markup:
    """A name beside the colour that its curves have."""
    return _macros().label(name, charts.colour(index))


def curve_label(name: str, index: int, **changed: Any) -> Markup:
    """A name beside a sample of its curve, with the dashes and the marker."""

    def draw(figure: Any) -> None:
        axes = figure.add_axes((0, 0, 1, 1))
        axes.plot([0, 1, 2], [0, 0, 0], markevery=[1], **charts.curve_look(index) | changed)
        axes.set_axis_off()
        figure.set_layout_engine("none")

    return _macros().curve_label(name, _inline_svg(draw, (0.5, 0.16)))


def legend(labels: Iterable[Markup]) -> Markup:
    return tag("div", *labels, kind="legend")


def tile(question: str, answer: str, detail: str, mood: str = "") -> Markup:
    return _macros().tile(question, answer, detail, mood)


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> Markup:
    return _macros().table(header, rows)


def chart(
    title: str,
    note: str,
    draw: Callable[[Any], None],
    height: float = 1,
    labels: Sequence[Markup] = (),
) -> Markup:
    """`draw` fills matplotlib axes. `height` is relative to the usual one.

    The `labels` show in print, where the legend that the charts share is pages away.
    """
    inches = CHART_INCHES[0], CHART_INCHES[1] * height
    svg = _inline_svg(lambda figure: draw(figure.subplots()), inches)
    return _macros().chart(title, note, svg, labels)


def _inline_svg(draw: Callable[[Any], None], inches: tuple[float, float]) -> Markup:
    svg = charts.render(draw, inches, "svg").decode()
    # Inside HTML, an image needs neither its prologue nor its namespaces.
    return Markup(re.sub(r' xmlns(:\w+)?="[^"]*"', "", svg[svg.index("<svg") :], count=2))


def document(names: Sequence[str], sections: Iterable[Markup]) -> str:
    return OPENING + str(_macros().document(", ".join(names), sections, __version__))


def number(value: float | None, unit: str = "") -> str:
    """Whole numbers in full, and others to three digits or so."""
    if value is None:
        return "–"
    exact = isinstance(value, int) or abs(value) >= 100
    return f"{value:,.0f} {unit}".strip() if exact else f"{value:.3g} {unit}".strip()


def percent(part: int, whole: int) -> str:
    """With digits enough that it reads 0% or 100% only when it is."""
    rest = min(part, whole - part)
    decimals = max(1, len(str(whole // rest)) - 1) if rest else 0
    return f"{100 * part / whole:.{decimals}f}%"


def duration(seconds: float) -> str:
    unit, size = time_unit(seconds)
    return number(seconds / size, unit)


def time_unit(seconds: float) -> tuple[str, float]:
    if 0 < seconds < 1:
        return "ms", 1e-3
    return ("h", 3600) if seconds > 3 * 3600 else ("min", 60) if seconds > 300 else ("s", 1)
