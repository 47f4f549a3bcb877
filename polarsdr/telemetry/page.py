"""The parts of a report's HTML. Any plain string that goes into one is escaped."""

import html
import re
from collections.abc import Callable, Iterable, Sequence
from importlib.resources import files
from typing import Any

from polarsdr import __version__
from polarsdr.telemetry import charts

OPENING = "<!doctype html>\n<!-- A polarsdr report. -->\n"
CHART_INCHES = (5.6, 2.5)


class Markup(str):
    """HTML, which needs no more escaping."""


def tag(name: str, *children: str, **attributes: str) -> Markup:
    """`kind` stands for the attribute `class`."""
    spelled = "".join(
        f' {"class" if key == "kind" else key}="{html.escape(value)}"'
        for key, value in attributes.items()
    )
    inner = "".join(each if isinstance(each, Markup) else html.escape(each) for each in children)
    return Markup(f"<{name}{spelled}>{inner}</{name}>\n")


def label(name: str, index: int) -> Markup:
    """A name beside the colour that its curves have."""
    return tag("span", tag("i", style=f"background:{charts.colour(index)}"), name, kind="label")


def legend(names: Iterable[str]) -> Markup:
    return tag("div", *(label(name, index) for index, name in enumerate(names)), kind="legend")


def tile(question: str, answer: str, detail: str, mood: str = "") -> Markup:
    parts = tag("h4", question), tag("strong", answer), tag("p", detail)
    return tag("div", *parts, kind=f"tile {mood}")


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> Markup:
    head = tag("thead", tag("tr", *(tag("th", cell) for cell in header)))
    body = tag("tbody", *(tag("tr", *(tag("td", cell) for cell in row)) for row in rows))
    return tag("div", tag("table", head, body), kind="table")


def chart(title: str, note: str, draw: Callable[[Any], None], height: float = 1) -> Markup:
    """`draw` fills matplotlib axes. `height` is relative to the usual one."""
    inches = CHART_INCHES[0], CHART_INCHES[1] * height
    svg = charts.render(lambda figure: draw(figure.subplots()), inches, "svg").decode()
    # Inside HTML, an image needs neither its prologue nor its namespaces.
    svg = re.sub(r' xmlns(:\w+)?="[^"]*"', "", svg[svg.index("<svg") :], count=2)
    image = tag("div", Markup(svg), **{"role": "img", "aria-label": title})
    return tag("figure", tag("figcaption", tag("h3", title), tag("p", note)), image)


def document(names: Sequence[str], sections: Iterable[Markup]) -> str:
    style = (files("polarsdr.telemetry") / "report.css").read_text(encoding="utf-8")
    head = Markup(
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        '<meta http-equiv="Content-Security-Policy" '
        "content=\"default-src 'none'; style-src 'unsafe-inline'\">"
    )
    title = tag("title", f"{', '.join(names)}: polarsdr report")
    banner = tag("header", tag("h1", "polarsdr report"), tag("p", ", ".join(names)))
    body = tag("main", banner, *sections, tag("footer", f"Made by polarsdr {__version__}"))
    head = tag("head", head, title, tag("style", Markup(style)))
    return OPENING + tag("html", head, tag("body", body), lang="en")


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


def time_unit(seconds: float) -> tuple[str, int]:
    return ("h", 3600) if seconds > 3 * 3600 else ("min", 60) if seconds > 300 else ("s", 1)
