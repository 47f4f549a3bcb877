"""A report's HTML elements and number formats. Any plain string in an element is escaped."""

import re
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from markupsafe import Markup

from polarsdr import __version__
from polarsdr.analysis import charts
from polarsdr.base import checks

# By this start, `report` knows an earlier report, which it may replace.
OPENING = "<!doctype html>\n<!-- A polarsdr report. -->\n"
CHART_INCHES = (3.9, 2.3)  # so that its text keeps its size on a phone
_CURVE_SAMPLE_INCHES = (0.5, 0.16)


@cache
def _macros() -> Any:
    jinja = checks.optional_module("jinja2", "report")
    loader = jinja.FileSystemLoader(Path(__file__).parent)
    environment = jinja.Environment(loader=loader, autoescape=True)
    return environment.get_template("report.html").module


def tag(name: str, *children: str, kind: str | None = None) -> Markup:
    """Return the element `name` around `children`, with the CSS class `kind`."""
    return _macros().tag(name, children, kind)


def label(name: str, index: int) -> Markup:
    """Return a name beside the colour of curve number `index`."""
    return _macros().label(name, charts.colour(index))


def curve_label(name: str, index: int, **changed: Any) -> Markup:
    """Return a name beside a sample of curve number `index`, whose style `changed` overrides."""

    def draw_sample(figure: Any) -> None:
        axes = figure.add_axes((0, 0, 1, 1))
        axes.plot([0, 1, 2], [0, 0, 0], markevery=[1], **charts.curve_look(index) | changed)
        axes.set_axis_off()
        figure.set_layout_engine("none")

    return _macros().curve_label(name, _inline_svg(draw_sample, _CURVE_SAMPLE_INCHES))


def legend(labels: Iterable[Markup]) -> Markup:
    """Return a legend that stays in view while its section scrolls."""
    return tag("div", *labels, kind="legend")


def tile(question: str, answer: str, detail: str, severity: str = "") -> Markup:
    """Return one answer's tile, coloured by its `severity`."""
    return _macros().tile(question, answer, detail, severity)


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> Markup:
    """Return a table of texts, which scrolls sideways on a narrow screen."""
    return _macros().table(header, rows)


def chart(
    title: str,
    note: str,
    draw: Callable[[Any], None],
    height: float = 1,
    labels: Sequence[Markup] = (),
) -> Markup:
    """Return a figure with an SVG chart, whose matplotlib axes `draw` fills.

    `height` is relative to the usual one. The `labels` show only in print, where the legend that
    the charts share may be pages away.
    """
    inches = CHART_INCHES[0], CHART_INCHES[1] * height
    svg = _inline_svg(lambda figure: draw(figure.subplots()), inches)
    return _macros().chart(title, note, svg, labels)


def _inline_svg(draw: Callable[[Any], None], inches: tuple[float, float]) -> Markup:
    svg = charts.render(draw, inches, "svg").decode()
    # Inside HTML, an image needs neither its prologue nor its namespaces.
    return Markup(re.sub(r' xmlns(:\w+)?="[^"]*"', "", svg[svg.index("<svg") :], count=2))


def document(names: Sequence[str], sections: Iterable[Markup]) -> str:
    """Return the whole HTML file on the folders `names`."""
    return OPENING + str(_macros().document(", ".join(names), sections, __version__))


def number(value: float | None, unit: str = "") -> str:
    """Format integers and values from 100 in full, others to three digits, and None as a dash."""
    if value is None:
        return "–"
    exact = isinstance(value, int) or abs(value) >= 100
    return f"{value:,.0f} {unit}".strip() if exact else f"{value:.3g} {unit}".strip()


def percent(part: int, total: int) -> str:
    """Format a share, with enough digits that it reads 0% or 100% only when it is."""
    rest = min(part, total - part)
    decimals = max(1, len(str(total // rest)) - 1) if rest else 0
    return f"{100 * part / total:.{decimals}f}%"


def duration(seconds: float) -> str:
    """Format a time in the unit that suits it."""
    unit, size = time_unit(seconds)
    return number(seconds / size, unit)


def time_unit(seconds: float) -> tuple[str, float]:
    """Return the name and the length in seconds of the unit that suits this time."""
    if 0 < seconds < 1:
        return "ms", 1e-3
    if seconds > 3 * 3600:
        return "h", 3600
    return ("min", 60) if seconds > 5 * 60 else ("s", 1)
