"""A figure as the source of a pgfplots picture, in which users' text prints as it was typed."""

import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from polarsdr.analysis import charts

_LINE_CHARACTERS = 38  # that fit a journal's column
_MARKS = {"o": "o", "s": "square", "D": "diamond", "^": "triangle", "p": "pentagon"}
_MARKS |= {"X": "x", "h": "star", "x": "+", ".": "*"}
_DASHES = ("solid", "dashed", "densely dotted", "dashdotted", "loosely dashed")

_ESCAPES = {c: f"\\{c}" for c in "#$%&_{}"} | {"~": r"\~{}", "^": r"\^{}", "`": r"\`{}"}
_ESCAPES |= {"\\": r"\textbackslash{}", '"': r"\texttt{\char34}"}
_ESCAPES |= {"-": "-{}", "'": "'{}"}  # or two of them would print as another sign
_MATH = {c: c for c in "<>|"} | {"−": "-", "µ": r"\mu", "ς": r"\varsigma", "ο": "o"}
_MATH |= {"λ": r"\lambda", "Λ": r"\Lambda", "≤": r"\leq", "≥": r"\geq", "≈": r"\approx"}
_MATH |= {"≠": r"\neq", "×": r"\times", "±": r"\pm", "·": r"\cdot", "∞": r"\infty"}
_MATH |= {"→": r"\to", "°": r"^\circ", "⁺": "^+", "⁻": "^-"}
_MATH |= {c: f"^{i}" for i, c in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")}
_MATH |= {c: f"_{i}" for i, c in enumerate("₀₁₂₃₄₅₆₇₈₉")}
_MATH |= {c: "\\" + unicodedata.name(c).split()[-1].lower() for c in "αβγδεζηθικμνξπρστυφχψω"}
_MATH |= {c: "\\" + unicodedata.name(c).split()[-1].title() for c in "ΓΔΘΞΠΣΥΦΨΩ"}
_ESCAPES |= {c: f"${formula}$" for c, formula in _MATH.items()}
_ESCAPES |= dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", "ABEZHIKMNOPTX", strict=True))
_NOT_IN_OT1 = "ÐðÞþĐđŊŋĄąĘęĮįŲųǪǫ«»‹›‚„˛"  # pdfLaTeX knows these, but its default font lacks them
_OTHER_CHARACTER = [
    "% A character prints as its number if this document cannot set it.",
    r"\def\othercharacter#1#2{\ifdefined\Umathchar#1\else"
    r"\ifcsname u8:\detokenize{#1}\endcsname#1\else{[}U+#2{]}\fi\fi}",
    r"\def\tonecharacter#1#2{\ifdefined\Umathchar#1\else"
    r"\ifcsname\csname f@encoding\endcsname\string\th\endcsname#1\else{[}U+#2{]}\fi\fi}",
]


class Plot(NamedTuple):
    """A labelled curve of (x, y) points."""

    label: str
    points: Sequence[tuple[float, float]]
    look: Mapping[str, Any]  # as matplotlib takes it


def picture(
    plots: Sequence[Plot], titles: Mapping[str, str], logarithmic: Mapping[str, bool]
) -> str:
    """Return a tikzpicture. `titles` has "x", "y" and "title", and `logarithmic` the first two."""
    options = [
        f"{name}={{{_lines(titles[key])}}}, {name} style={{align=center}}"
        for name, key in (("xlabel", "x"), ("ylabel", "y"), ("title", "title"))
    ]
    options += [f"{axis}mode=log" for axis, is_log in logarithmic.items() if is_log]
    options += [
        "width=3.2in, height=2.7in",  # with its labels, it fits a journal's column
        "grid=major",
        r"legend style={at={(xticklabel cs:0.5, 2em)}, anchor=north, draw=none, font=\footnotesize,"
        " cells={anchor=west, align=left}}",
    ]
    body = [r"\begin{axis}[", *(f"  {option}," for option in options), "]"]
    for label, points, look in plots:
        places = " ".join(f"({x:.6g},{y:.6g})" for x, y in points)
        body += [
            rf"\addplot[{_style(look)}] coordinates {{{places}}};",
            rf"\addlegendentry{{{_lines(label)}}}",
        ]
    macros = [] if all(line.isascii() for line in body) else _OTHER_CHARACTER
    return "\n".join([r"\begin{tikzpicture}", *macros, *body, r"\end{axis}\end{tikzpicture}", ""])


def _lines(text: str) -> str:
    lines = charts.wrapped(unicodedata.normalize("NFC", text), _LINE_CHARACTERS, _width)
    # The braces keep a line's first bracket or star from being read as an argument.
    return r"\\".join(f"{{{''.join(map(_escape, line))}}}" for line in lines)


def _width(text: str) -> int:
    """Return the width in characters. One that may print as its number counts as three."""
    return sum(1 if c in _ESCAPES or c.isascii() else 3 for c in text)


def _escape(c: str) -> str:
    if c in _ESCAPES or c.isascii():
        return _ESCAPES.get(c, c)
    macro = "tonecharacter" if c in _NOT_IN_OT1 else "othercharacter"
    return rf"\{macro}{{{c}}}{{{ord(c):04X}}}"


def _style(look: Mapping[str, Any]) -> str:
    red, green, blue = bytes.fromhex(look["color"].removeprefix("#"))
    style = [f"color={{rgb,255:red,{red};green,{green};blue,{blue}}}", "semithick"]
    style.append(_DASHES[charts.DASHES.index(look["linestyle"])])
    if "marker" in look:
        style += [
            f"mark={_MARKS[look['marker']]}, mark size={look['markersize'] / 2:g}pt",
            "mark options=solid",
        ]
    return ", ".join(style)
