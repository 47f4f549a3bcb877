"""CORESET#0: its place in time and frequency (TS 38.213, clause 13), and its demodulation."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import compress, product
from statistics import fmean
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polarsdr.modem.dsp.iq import IQ, floats, phasors
from polarsdr.nr import bands
from polarsdr.nr.sequences import CENTRE, UNPUNCTURED, gold, pdcch_dmrs

SI_RNTI = 0xFFFF
DMRS = [1, 5, 9]  # subcarriers of a resource block: TS 38.211, clause 7.4.1.3.2
DATA = [0, 2, 3, 4, 6, 7, 8, 10, 11]
# A CCE's DM-RS metric is its correlation power, for which noise gives 1. Lower thresholds find
# weaker DCIs, and decode more empty candidates.
_MIN_CCE_METRIC = 4  # that some CCE of a slot must reach
_SIGMAS, _MARGIN = 3, 4  # by which a candidate's sum must exceed that of noise
_MIN_HALF_RATIO = 0.4  # of its weaker half to its stronger, or it is a smaller candidate
# The channel is smoothed over many resource blocks below this metric, and over few above it.
_STRONG_METRIC, _WIDE_SMOOTHING_RBS, _NARROW_SMOOTHING_RBS = 12, 6, 2
_NOISE_BIAS = 1.1  # the residual is too low, since the channel was fitted to the same pilots


def _rows(*groups: tuple[int, tuple[int, ...], tuple[int, ...]]) -> list[tuple[int, int, int]]:
    """Expand groups of (resource blocks, durations, offsets) into a table's rows."""
    return [
        (rbs, symbols, offset)
        for rbs, durations, offsets in groups
        for symbols, offset in product(durations, offsets)
    ]


# Tables 13-1 to 13-6, by the two spacings in kHz and by whether the band is n79 or n104. A row has
# the resource blocks, the symbols, and the offset in resource blocks.
_TABLES = {
    (15, 15, False): _rows(
        (24, (2, 3), (0, 2, 4)), (48, (1, 2, 3), (12, 16)), (96, (1, 2, 3), (38,))
    ),
    (15, 30, False): _rows((24, (2, 3), (5, 6, 7, 8)), (48, (1, 2, 3), (18, 20))),
    (30, 15, False): _rows((48, (1, 2, 3), (2, 6)), (96, (1, 2, 3), (28,))),
    (30, 30, False): _rows((24, (2, 3), (0, 1, 2, 3, 4)), (48, (1, 2), (12, 14, 16))),
    (30, 15, True): _rows((48, (1, 2, 3), (4,)), (96, (1, 2, 3), (0, 56))),
    (30, 30, True): _rows((24, (2, 3), (0, 4)), (48, (1, 2, 3), (0, 28))),
}
# Table 13-0, for channels of 3 MHz, and the resource blocks that each row leaves after puncturing.
_NARROW_TABLE = _rows(
    (12, (2, 3), (0,)), (24, (2, 3), (0, 2)), (24, (2, 3), (0, 2)), (24, (2, 3), (0,))
)
_NARROW_SENT_RBS, _NOT_INTERLEAVED = [12] * 2 + [15] * 8 + [20] * 2, range(6, 10)
# Table 13-11: O, M, and the first symbol, which is None where two beams share a slot.
_OCCASIONS = [
    *((o, m, first) for o in (0, 2, 5, 7) for m, first in ((1, 0), (0.5, None))),
    *((0, 2, 0), (5, 2, 0)),
    *((o, 1, first) for o in (0, 2, 5) for first in (1, 2)),
]


@dataclass(frozen=True)
class Coreset:
    """One beam's CORESET#0 and Type0-PDCCH monitoring occasion, `rbs` wide and `symbols` long."""

    pci: int
    scs_hz: int
    rbs: int
    symbols: int
    below_hz: int  # from the SSB's centre down to its lowest subcarrier
    first_symbol: int
    si_slot: int  # the first of SIB1's two, counted from the start of an even frame
    sent_rbs: int  # the lowest ones; fewer than `rbs` where it is punctured
    is_interleaved: bool

    @classmethod
    def of(cls, cell: dict[str, Any], frequency_hz: float | None) -> "Coreset | None":
        """Look it up from `pci`, `scs_hz`, `ssb_index` and the MIB's fields in `cell`.

        `frequency_hz` is the SSB's, and selects the band's table. Returns None if the cell has no
        CORESET#0, or if its row is reserved or its table is not supported.
        """
        scs_hz, index, row = cell["scs_common_hz"], cell["ssb_index"], cell["coreset0"]
        is_wide = any(bands.is_in(band, frequency_hz) for band in ("n79", "n104"))
        is_shared = any(bands.is_in(band, frequency_hz) for band in ("n46", "n102"))
        is_narrow = scs_hz == 15_000 and bands.is_narrow(cell["scs_hz"], frequency_hz)
        table = _TABLES.get((cell["scs_hz"] // 1000, scs_hz // 1000, is_wide), [])
        if is_narrow:
            table = _NARROW_TABLE
        # The unlicensed bands have other tables.
        if not cell["has_coreset0"] or row >= len(table) or is_shared:
            return None
        rbs, symbols, offset = table[row]
        sent_rbs = _NARROW_SENT_RBS[row] if is_narrow else rbs
        lowest = UNPUNCTURED.start if sent_rbs <= 15 else 0  # of the SSB's subcarriers
        below_hz = (CENTRE - lowest) * cell["scs_hz"] + 15_000 * cell["k_ssb"]
        below_hz += 12 * offset * scs_hz
        o, m, first = _OCCASIONS[cell["search_space0"]]
        if first is None:
            first = symbols if index % 2 else 0
        slot = (o * scs_hz // 15_000 + math.floor(index * m)) % (20 * scs_hz // 15_000)
        mapping = sent_rbs, not (is_narrow and row in _NOT_INTERLEAVED)
        return cls(cell["pci"], scs_hz, rbs, symbols, below_hz, first, slot, *mapping)

    @property
    def frame_slots(self) -> int:
        """The slots in a radio frame of 10 ms."""
        return 10 * self.scs_hz // 15_000

    @property
    def dci_bits(self) -> int:
        """The payload size of DCI format 1_0: TS 38.212, clause 7.3.1.2.1."""
        return 28 + (self.sent_rbs * (self.sent_rbs + 1) // 2 - 1).bit_length()

    @cached_property
    def cce_rbs(self) -> NDArray[np.intp]:
        """(CCEs, 6 / symbols) resource blocks of each REG bundle: TS 38.211, clause 7.3.2.2."""
        count, width = self.rbs * self.symbols // 6, 6 // self.symbols
        bundles = np.arange(count)
        if self.is_interleaved:
            columns, rows = np.divmod(bundles, 2)
            bundles = (rows * (count // 2) + columns + self.pci) % count
        return bundles[:, None] * width + np.arange(width)

    def dmrs(self, slot: int) -> IQ:
        """The (symbols, rbs, 3) DM-RS in this slot of a radio frame."""
        symbols = range(self.first_symbol, self.first_symbol + self.symbols)
        return np.array([pdcch_dmrs(self.pci, slot, symbol, self.rbs) for symbol in symbols])

    def candidate_rbs(self, first: int, level: int) -> NDArray[np.intp]:
        """The resource blocks of `level` CCEs from CCE `first`, in rising order."""
        return np.sort(self.cce_rbs[first : first + level].ravel())

    def si_fields(self, bits: str) -> dict[str, int]:
        """The fields of DCI format 1_0 for SI-RNTI: TS 38.212, clause 7.3.1.2.1.

        The resource indication value is given as `first_rb` and `rbs`.
        """
        widths = {"riv": self.dci_bits - 28, "time_row": 4, "interleaved_vrb": 1, "mcs": 5}
        widths |= {"redundancy_version": 2, "si_indicator": 1, "reserved": 15}
        fields = {}
        for name, width in widths.items():
            fields[name], bits = int(bits[:width], 2), bits[width:]
        count = self.sent_rbs
        more, first = divmod(fields.pop("riv"), count)
        if first + more >= count:
            more, first = count - more, count - 1 - first
        return {"first_rb": first, "rbs": more + 1} | fields


class ControlRegion:
    """One slot's received CORESET, from a (symbols, 12 × rbs) grid of resource elements."""

    def __init__(self, coreset: Coreset, slot: int, grid: IQ) -> None:
        self._coreset, grid = coreset, grid.reshape(coreset.symbols, coreset.rbs, 12)
        grid[:, coreset.sent_rbs :] = 0
        ls_estimates = grid[:, :, DMRS] * coreset.dmrs(slot).conj()
        if coreset.symbols > 1:  # remove the phase step from symbol to symbol
            sums = ls_estimates.sum(axis=2)[:, coreset.cce_rbs].sum(axis=2)
            step = np.angle(np.vdot(sums[:-1], sums[1:])) / (2 * np.pi)
            rotations = phasors(-step * np.arange(coreset.symbols))[:, None, None]
            grid, ls_estimates = grid * rotations, ls_estimates * rotations
        self._grid, self._ls_estimates = grid, ls_estimates
        bundles = ls_estimates[:, coreset.cce_rbs]
        energies = np.square(np.abs(bundles)).sum(axis=(0, 2, 3))
        metrics = np.square(np.abs(bundles.sum(axis=(0, 2, 3)))) / (energies + 1e-30)
        # Lists, since numpy is slow on so few numbers.
        self._metrics: list[float] = metrics.tolist()
        self._is_in_band: list[bool] = (energies > 0).tolist()

    def candidates(self, level: int) -> list[int]:
        """The first CCE of each unclaimed candidate of this level whose DM-RS is present."""
        if max(self._metrics) < _MIN_CCE_METRIC:
            return []
        firsts = []
        for first in range(0, len(self._metrics) - level + 1, level):
            span = slice(first, first + level)
            metrics = list(compress(self._metrics[span], self._is_in_band[span]))
            if sum(metrics) <= len(metrics) + _SIGMAS * math.sqrt(len(metrics)) + _MARGIN:
                continue
            middle = (len(metrics) + 1) // 2
            halves = [fmean(half) for half in (metrics[:middle], metrics[middle:]) if half]
            if min(halves) > _MIN_HALF_RATIO * max(halves):
                firsts.append(first)
        return firsts

    def claim(self, first: int, level: int) -> None:
        """Mark a decoded candidate's CCEs, so that no smaller candidate is tried in them."""
        self._metrics[first : first + level] = [0.0] * level

    def soft_bits(self, first: int, level: int) -> tuple[NDArray[np.float32], IQ, float, float]:
        """Equalise and descramble a candidate: TS 38.211, clause 7.3.2.3.

        Returns (108 × level,) LLRs, (54 × level,) symbols, and the powers of signal and noise on a
        subcarrier.
        """
        coreset = self._coreset
        bundles, rbs = coreset.cce_rbs[first : first + level], coreset.candidate_rbs(first, level)
        means = self._ls_estimates.mean(axis=(0, 2))[bundles]
        apart = np.abs(np.subtract.outer(*[np.arange(bundles.shape[1])] * 2))
        is_weak = fmean(self._metrics[first : first + level]) < _STRONG_METRIC
        width = _WIDE_SMOOTHING_RBS if is_weak else _NARROW_SMOOTHING_RBS
        weights = np.maximum(1 - apart / width, 0)
        channel = np.zeros(coreset.rbs, np.complex64)
        channel[bundles] = means @ (weights / weights.sum(axis=0))
        signal = float(np.mean(np.square(np.abs(channel[rbs]))))
        noise = float(np.mean(np.square(np.abs(self._ls_estimates[:, rbs] - channel[rbs, None]))))
        noise = max(_NOISE_BIAS * noise, 1e-4 * signal)
        matched = (self._grid[:, rbs][:, :, DATA] * channel[rbs, None].conj()).ravel()
        signs = 1 - 2 * gold(coreset.pci, 108 * level).astype(np.float32)
        return floats(matched * np.float32(8**0.5 / noise)) * signs, matched / signal, signal, noise
