"""The style and the helpers that all matplotlib plots share."""

import io
import math
import re
from collections.abc import Callable, Sequence
from typing import Any

from polarsdr.base import checks
from polarsdr.base.terminal import printable

# Okabe and Ito's colours, which colour-blind readers tell apart, and three more.
COLOURS = (
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"),
    *("#5d4a9c", "#7a7a2a", "#444444"),
)
MARKERS = "osD^pXh"  # none like the arrow of an upper bound
DASHES = ("-", (0, (4, 3)), (0, (1, 2)), (2, (6, 3, 1, 3)), (4, (2, 5)))
INK, FAINT_INK, GRID = "#1c2733", "#5b6877", "#e4e8ed"
SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_MARKER_SIZES = (9, 7, 5, 4, 2.5)  # in points; falling, so that equal curves nest
_MARGIN_INCHES = 0.25  # of both sides together
_LEGEND_HANDLE_EMS = 4.8  # a legend's sample of a curve, and the gaps beside it
STYLE = {
    "font.size": 9,
    "text.color": INK,
    "text.parse_math": False,
    "axes.labelcolor": FAINT_INK,
    "axes.edgecolor": "#b9c2cc",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": GRID,
    "xtick.color": FAINT_INK,
    "ytick.color": FAINT_INK,
    "lines.linewidth": 1.6,
    "lines.markersize": 4,
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "polarsdr",
}


def colour(index: int) -> str:
    """Return the colour of the curve with this index."""
    return COLOURS[index % len(COLOURS)]


def curve_look(index: int) -> dict[str, Any]:
    """Return the matplotlib style of the curve with this index.

    Curves often coincide, so markers are hollow, and later curves have smaller ones and more gaps.
    """
    return {
        "color": colour(index),
        "linestyle": DASHES[index % len(DASHES)],
        "marker": MARKERS[index % len(MARKERS)],
        "markersize": _MARKER_SIZES[index % len(_MARKER_SIZES)],
        "markerfacecolor": "none",
        "zorder": 2 + index % len(DASHES) / 10,  # a solid line never covers a dashed one
    }


def render(draw: Callable[[Any], None], inches: tuple[float, float], kind: str) -> bytes:
    """Let `draw` fill a figure, and return it as a file of the `kind` "svg", "png" or "pdf".

    The user's matplotlib settings are ignored.
    """
    style = checks.optional_module("matplotlib.style", "report")
    from matplotlib.figure import Figure

    with style.context(["default", STYLE]):
        figure = Figure(inches, dpi=150, layout="constrained")
        draw(figure)
        image = io.BytesIO()
        no_metadata = (
            dict.fromkeys(["Creator", "Date", "Format", "Type"]) if kind == "svg" else None
        )
        figure.savefig(image, format=kind, metadata=no_metadata)
    return image.getvalue()


def wrapped(text: str, max_width: float, width: Callable[[str], float]) -> list[str]:
    """Break text into lines of at most `max_width`, after a space, comma or colon if possible."""
    lines = [""]
    for word in re.split(r"(?<=[ ,:])", printable(text)):
        pieces = list(word) if width(word) > max_width else [word]
        for piece in pieces:
            if lines[-1] and width((lines[-1] + piece).rstrip()) > max_width:
                lines.append("")
            lines[-1] += piece
    return [line.strip() for line in lines]


def fitted(text: str, inches: float, size: str = "medium") -> str:
    """Wrap text to a width in inches, in the current font. Call it within `render`."""
    return "\n".join(wrapped(text, inches, lambda line: _text_inches(line, size)))


def legend_below(figure: Any, lines: Sequence[Any], names: Sequence[str]) -> None:
    """Add a legend below the axes, wrapped to the figure's width, and lengthen the figure."""
    from matplotlib import rcParams

    max_width, key = (
        figure.get_figwidth() - _MARGIN_INCHES,
        _LEGEND_HANDLE_EMS * rcParams["font.size"] / 72,
    )
    texts = [fitted(name, max_width - key) for name in names]
    widest = max((_text_inches(line) for text in texts for line in text.split("\n")), default=0)
    columns = max(1, int(max_width / (widest + key)))
    # The texts come afterwards, since a legend would leave out one that starts with "_".
    legend = figure.legend(lines, ["-"] * len(lines), loc="outside lower center", ncols=columns)
    for slot, text in zip(legend.get_texts(), texts, strict=True):
        slot.set_text(text)
    figure.set_figheight(figure.get_figheight() + legend.get_window_extent().height / figure.dpi)


def _text_inches(text: str, size: str = "medium") -> float:
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    font = FontProperties(size=size)
    return text_to_path.get_text_width_height_descent(text, font, ismath=False)[0] / 72


def y_from_zero(axes: Any, unit: str = "") -> None:
    """Start the y axis just below zero, so that a curve at zero shows. Call it after plotting."""
    top = 1.08 * axes.dataLim.y1 if 0 < axes.dataLim.y1 < math.inf else 1
    axes.set_ylim(-0.02 * top, top)
    axes.set_ylabel(unit)
    axes.yaxis.set_major_formatter(plain_number)


def logarithmic_y(axes: Any, *, powers: bool = False) -> None:
    """Make the y axis logarithmic, with ticks such as 10⁻³ if `powers`. Call it after plotting."""
    from matplotlib.ticker import LogLocator, NullFormatter

    if not 0 < axes.dataLim.y1 < math.inf:
        return
    axes.set_yscale("log")
    low, high = axes.get_ylim()
    if powers:
        axes.set_ylim(
            10 ** math.floor(math.log10(low)), min(1.2, 10 ** math.ceil(math.log10(high)))
        )
        axes.yaxis.set_major_formatter(lambda value, _: power_of_ten(round(math.log10(value))))
    else:
        if high < 100 * low:
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter(plain_number)
    axes.yaxis.set_minor_formatter(NullFormatter())


def power_of_ten(exponent: int) -> str:
    """Return a power of ten as text, such as 10⁻³."""
    return "10" + str(exponent).translate(SUPERSCRIPTS) if exponent else "1"


def plain_number(value: float, _position: object) -> str:
    """Format a tick with thousands separators, as a matplotlib formatter."""
    return f"{value:,.10g}"
