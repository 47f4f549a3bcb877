"""Tells the user what a search for cells came to."""

import statistics
from typing import Any

from polarsdr.nr.receiver import CellReceiver


def median_ppm(cells: list[dict[str, Any]], given_ppm: float = 0.0) -> float | None:
    """The radio's whole error, with the part that is corrected already."""
    errors = [cell["ppm"] for cell in cells if cell["ppm"] is not None]
    return round(statistics.median(errors) + given_ppm, 2) if errors else None


def crystal_advice(ppm: float | None) -> str:
    if ppm is None:
        return "Give the true --frequency to learn the radio's crystal error."
    return f"The radio's crystal error is {ppm:+.2f} ppm: correct it with --ppm {ppm:.2f}."


def why_no_cell(receiver: CellReceiver, rate: float) -> str:
    spacings = receiver.finder.spacings
    if not spacings:
        return (
            f"The band is too narrow: {rate / 1e6:g} MS/s does not hold a PSS, which needs 1.92 at "
            "15 kHz spacing and 3.84 at 30 kHz. Raise --sample-rate."
        )
    if receiver.finder.saw_pss:
        return (
            "A PSS was found, but no MIB: the cell is too weak, or too much of its block lies "
            "outside the band. Raise --gain, move the antenna, or tune nearer to the block."
        )
    narrow = "" if rate >= 3.6e6 else " The band is too narrow for cells of 30 kHz spacing."
    return (
        f"No PSS was found.{narrow} Check --frequency, --gain and the antenna, or try "
        "`polarsdr scan`."
    )
