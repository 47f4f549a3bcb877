"""Draws the pictures of docs/measurements.md from the stored results."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from benchmarks import ROOT, store

IMAGES = ROOT / "docs" / "images"
_DPI = 90
_FULL_LIST = "`fast-sscl`"
_FAMILIES = {
    "Full lists, SC-flip and adaptive": ["sc", "sc-flip", "scl", "sscl", "adaptive"],
    "Split-reduced": ["sr-scl", "esr-scl", "ca-sr-scl"],
    "Path-splitting selection": ["pss-ss", "pss-ds", "genie-scl"],
    "Tree pruning": ["prune-sum", "prune-dynamic", "prune-delta"],
}
_VARIANT_CURVES = {
    "fer": "frame error rate",
    "llr_updates": "LLR updates a frame",
    "sorts": "sorts a frame",
}
_LEAST_ERRORS = 20  # in a point whose error rate is drawn

Curves = dict[str, dict[str, Any]]


def draw_all(names: Iterable[str]) -> None:
    """Draw the pictures of these benchmarks. A quick result has too few points for one."""
    for name in PICTURES.keys() & set(names) & store.stored_names():
        result, (file, draw) = store.load(name), PICTURES[name]
        if not result.quick:
            draw(result.figures).savefig(IMAGES / file, dpi=_DPI)


def _error_rates(curve: dict[str, Any]) -> np.ndarray:
    return np.where(np.array(curve["frame_errors"]) >= _LEAST_ERRORS, curve["fer"], np.nan)


def _variants(curves: Curves) -> Figure:
    figure = Figure(figsize=(12, 8.5), layout="constrained")
    grid = figure.subplots(len(_VARIANT_CURVES), len(_FAMILIES), sharex=True, sharey="row")
    for column, (family, names) in zip(grid.T, _FAMILIES.items(), strict=True):
        styles: dict[str, dict[str, Any]] = {_FULL_LIST: {"color": "0.75", "linewidth": 5}}
        for name, marker in zip(names, "os^xv", strict=False):
            styles[f"`{name}`"] = {"marker": marker, "fillstyle": "none", "linewidth": 1}
        for axes, key in zip(column, _VARIANT_CURVES, strict=True):
            for label, style in styles.items():
                curve = curves[label]
                values = _error_rates(curve) if key == "fer" else curve[key]
                axes.plot(curve["ebn0"], values, label=label.strip("`"), **style)
            axes.grid(alpha=0.3)
        column[0].set(title=family, yscale="log")
        column[-1].legend(loc="center right", bbox_to_anchor=(1, 0.65))
        column[-1].set_xlabel("Eb/N0, dB")
    for axes, title in zip(grid[:, 0], _VARIANT_CURVES.values(), strict=True):
        axes.set_ylabel(title)
    grid[1, 0].set_ylim(bottom=0)
    figure.suptitle("(1024, 512) with CRC-16, list of 8, each variant with its defaults")
    return figure


def _nr_codes(curves: Curves) -> Figure:
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.subplots()
    codes = dict.fromkeys(label.partition(": ")[0] for label in curves)
    for index, code in enumerate(codes):
        for variant, style, label in (("fast-sscl", "o-", code), ("sc", "--", None)):
            curve = curves[f"{code}: {variant}"]
            axes.semilogy(curve["ebn0"], _error_rates(curve), style, c=f"C{index}", label=label)
    axes.set(xlabel="Eb/N0 per payload bit, dB", ylabel="frame error rate")
    axes.set_title("Fast-SSCL with a list of 8 (solid) and SC (dashed)")
    axes.grid(alpha=0.3)
    axes.legend()
    return figure


def _load_curves(curves: Curves) -> Figure:
    figure = Figure(figsize=(10, 4), layout="constrained")
    errors, latency = figure.subplots(1, 2, sharex=True)
    for index, (name, curve) in enumerate(curves.items()):
        loads, colour = curve["load"], f"C{index}"
        errors.loglog(loads, curve["fer"], "o-", color=colour, label=name)
        latency.loglog(loads, curve["p99_ms"], "o-", color=colour, label=f"{name}, p99")
        latency.loglog(loads, curve["p50_ms"], ".--", color=colour, label=f"{name}, median")
    errors.set_ylabel("frames wrong, shed or lost")
    latency.set_ylabel("sender to subscriber, ms")
    for axes in (errors, latency):
        axes.set_xlabel("offered load ÷ capacity")
        axes.set_xticks(loads, [f"{load:g}" for load in loads])
        axes.grid(alpha=0.3)
        axes.legend()
    figure.suptitle("Fast-SSCL with a list of 128, (1024, 512) at 1.5 dB")
    return figure


#: For each benchmark that has a picture, its file in `IMAGES` and the function that draws it.
PICTURES: dict[str, tuple[str, Callable[[Curves], Figure]]] = {
    "variant_errors": ("variants.png", _variants),
    "nr_codes": ("nr.png", _nr_codes),
    "load_curves": ("budget.png", _load_curves),
}
