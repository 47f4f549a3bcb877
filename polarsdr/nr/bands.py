"""The bands and the synchronisation raster of FR1: TS 38.104 V19.4, clauses 5.2 and 5.4.3."""

import math
from functools import cache

# Each band's downlink in MHz, and its SSBs' subcarrier spacings in kHz.
BANDS: dict[str, tuple[float, float, tuple[int, ...]]] = {
    "n1": (2110, 2170, (15,)),
    "n2": (1930, 1990, (15,)),
    "n3": (1805, 1880, (15,)),
    "n5": (869, 894, (15, 30)),
    "n7": (2620, 2690, (15,)),
    "n8": (925, 960, (15,)),
    "n12": (729, 746, (15,)),
    "n13": (746, 756, (15,)),
    "n14": (758, 768, (15,)),
    "n18": (860, 875, (15,)),
    "n20": (791, 821, (15,)),
    "n24": (1525, 1559, (15, 30)),
    "n25": (1930, 1995, (15,)),
    "n26": (859, 894, (15,)),
    "n28": (758, 803, (15,)),
    "n29": (717, 728, (15,)),
    "n30": (2350, 2360, (15,)),
    "n31": (462.5, 467.5, (15,)),
    "n34": (2010, 2025, (15, 30)),
    "n38": (2570, 2620, (15, 30)),
    "n39": (1880, 1920, (15, 30)),
    "n40": (2300, 2400, (30,)),
    "n41": (2496, 2690, (15, 30)),
    "n46": (5150, 5925, (30,)),
    "n48": (3550, 3700, (30,)),
    "n50": (1432, 1517, (30,)),
    "n51": (1427, 1432, (15,)),
    "n53": (2483.5, 2495, (15, 30)),
    "n54": (1670, 1675, (15,)),
    "n65": (2110, 2200, (15,)),
    "n66": (2110, 2200, (15, 30)),
    "n67": (738, 758, (15,)),
    "n68": (753, 783, (15,)),
    "n70": (1995, 2020, (15,)),
    "n71": (617, 652, (15,)),
    "n72": (461, 466, (15,)),
    "n74": (1475, 1518, (15,)),
    "n75": (1432, 1517, (15,)),
    "n76": (1427, 1432, (15,)),
    "n77": (3300, 4200, (30,)),
    "n78": (3300, 3800, (30,)),
    "n79": (4400, 5000, (30,)),
    "n85": (728, 746, (15,)),
    "n87": (420, 425, (15,)),
    "n88": (422, 427, (15,)),
    "n90": (2496, 2690, (15, 30)),
    "n91": (1427, 1432, (15,)),
    "n92": (1432, 1517, (15,)),
    "n93": (1427, 1432, (15,)),
    "n94": (1432, 1517, (15,)),
    "n96": (5925, 7125, (30,)),
    "n100": (919.4, 925, (15,)),
    "n101": (1900, 1910, (15, 30)),
    "n102": (5925, 6425, (30,)),
    "n104": (6425, 7125, (30,)),
    "n105": (612, 652, (15,)),
    "n106": (935, 940, (15,)),
    "n109": (1432, 1517, (15,)),
    "n110": (1432, 1435, (15,)),
}
_CASE_B = ("n5", "n24", "n66")  # at 30 kHz; the other bands have case C
# These allow channels of 3 MHz, whose SSBs are punctured and have a raster of their own.
_NARROW = ("n26", "n28", "n31", "n72", "n85", "n87", "n88", "n100", "n106", "n110")
_N100_12_RBS_HZ, _N100_20_RBS_HZ = 920_730_000, 921_450_000  # GSCN 41637 and 41638
_NARROW_TOLERANCE_HZ = 49e3  # any other point of the raster is at least 100 kHz away


def raster(low_hz: float, high_hz: float) -> list[int]:
    """The synchronisation raster's frequencies in this range, in Hz and in rising order."""
    groups = range(max(math.floor(low_hz / 1.2e6), 1), min(math.ceil(high_hz / 1.2e6), 2500))
    points = [
        group * 1_200_000 + shift_hz for group in groups for shift_hz in (50_000, 150_000, 250_000)
    ]
    steps = range(
        max(math.floor((low_hz - 3e9) / 1.44e6), 0), math.ceil((high_hz - 3e9) / 1.44e6) + 1
    )
    points += [3_000_000_000 + step * 1_440_000 for step in steps]
    points += _narrow_raster()
    return sorted(point for point in points if low_hz <= point <= high_hz)


def grid_hz(frequency_hz: float) -> int:
    """The step of the global frequency raster (NR-ARFCN), on which every SSB is centred."""
    return 5000 if frequency_hz < 3e9 else 15_000


def is_narrow(scs_hz: int, frequency_hz: float | None) -> bool:
    """Whether an SSB near this frequency belongs to a 3 MHz channel, with CORESET table 13-0."""
    if scs_hz != 15_000 or frequency_hz is None:
        return False
    return any(abs(point - frequency_hz) < _NARROW_TOLERANCE_HZ for point in _narrow_raster())


def is_punctured(scs_hz: int, frequency_hz: float | None) -> bool:
    """Whether only the middle 12 resource blocks of an SSB near this frequency are sent."""
    if frequency_hz is None or not is_narrow(scs_hz, frequency_hz):
        return False
    return abs(frequency_hz - _N100_20_RBS_HZ) >= _NARROW_TOLERANCE_HZ


@cache
def _narrow_raster() -> frozenset[int]:
    """The points of table 5.4.3.1-2 at which a punctured SSB fits into its band, in Hz."""
    points = {_N100_12_RBS_HZ}
    for band in _NARROW:
        low_hz, high_hz = BANDS[band][0] * 1e6 + 1.08e6, BANDS[band][1] * 1e6 - 1.08e6
        groups = range(math.floor(low_hz / 600e3), math.ceil(high_hz / 600e3))
        near = (n * 600_000 + shift_hz for n in groups for shift_hz in (350_000, 450_000, 550_000))
        points |= {point for point in near if low_hz <= point <= high_hz}
    return frozenset(points)


def is_in(band: str, frequency_hz: float | None) -> bool:
    """Whether the frequency is known, and lies in the band's downlink."""
    return frequency_hz is not None and BANDS[band][0] <= frequency_hz / 1e6 <= BANDS[band][1]


def cases(scs_hz: int, frequency_hz: float | None) -> str:
    """The letters of the possible SSB patterns, the likeliest first: TS 38.213, clause 4.1."""
    if scs_hz == 15_000:
        return "A"
    return "BC" if any(is_in(band, frequency_hz) for band in _CASE_B) else "CB"


def first_symbol(case: str, ssb_index: int) -> int:
    """An SSB's first OFDM symbol, counted in its half frame: TS 38.213, clause 4.1."""
    if case == "B":
        return (4, 8, 16, 20)[ssb_index % 4] + 28 * (ssb_index // 4)
    return (2, 8)[ssb_index % 2] + 14 * (ssb_index // 2)


def usual_l_max(scs_hz: int, frequency_hz: float | None) -> int:
    """The likelier L_max, the most SSBs in a half frame: TS 38.213, clause 4.1."""
    if frequency_hz is None:
        return 4 if scs_hz == 15_000 else 8
    return 8 if frequency_hz > (1.88e9 if cases(scs_hz, frequency_hz)[0] == "C" else 3e9) else 4
