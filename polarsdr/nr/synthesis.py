"""Generates a cell's SSBs and SIB1 DCIs for tests and measurements. It is not for the air.

It shares its tables with the receiver, so it cannot show an error in them.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from polarsdr.modem.dsp.iq import IQ, phasors
from polarsdr.nr import bands
from polarsdr.nr.coreset import DATA, DMRS, SI_RNTI, Coreset
from polarsdr.nr.jobs import dci_code, pbch_code
from polarsdr.nr.mib import Broadcast, mib_fields
from polarsdr.nr.ofdm import PREFIX, useful_start_s
from polarsdr.nr.sequences import CENTRE, UNPUNCTURED, gold, qpsk, ssb_grid


@dataclass(frozen=True)
class Cell:
    """A cell that sends SSBs in each even radio frame, at a power of `level`² a subcarrier."""

    pci: int = 321
    case: str = "A"
    frequency_hz: float = 1842.05e6  # of the SSBs
    beams: tuple[int, ...] = (0,)
    l_max: int = 4
    half_frame: int = 0
    scs_common_hz: int = 15_000
    k_ssb: int = 6
    coreset0: int = 6
    search_space0: int = 4
    dci_level: int = 4  # 0 for no PDCCH
    first_sfn: int = 0
    delay_s: float = 0.0
    level: float = 0.005

    def broadcast(self, sfn: int) -> Broadcast:
        """The PBCH fields in this radio frame, of a cell that is not barred."""
        mib = sfn >> 4 << 17 | self.k_ssb % 16 << 12
        if self.scs_common_hz > 15_000:
            mib |= 1 << 16
        mib |= self.coreset0 << 7 | self.search_space0 << 3 | 0b100
        return Broadcast(mib, sfn, self.half_frame, self.k_ssb // 16 << 2)

    def samples(self, rate: float, centre_hz: float, seconds: float, ppm: float = 0.0) -> IQ:
        """Its IQ from a radio whose crystal is `ppm` fast, and whose filter is ideal."""
        out = np.zeros(round(rate * seconds), np.complex64)
        radio = rate * (1 + ppm * 1e-6), centre_hz * (1 + ppm * 1e-6)
        scs_hz = 15_000 if self.case == "A" else 30_000
        first_frame = -1 if self.first_sfn % 2 else 0
        for frame in range(first_frame, int(seconds / 0.01) + 1, 2):
            broadcast = self.broadcast((self.first_sfn + frame) % 1024)
            word = pbch_code().encode(broadcast.to_payload(self.pci))
            for index in self.beams:
                dmrs_index = index + 4 * self.half_frame if self.l_max == 4 else index
                grid = ssb_grid(self.pci, dmrs_index, index, word)
                if bands.is_punctured(scs_hz, self.frequency_hz):
                    grid[:, : UNPUNCTURED.start] = grid[:, UNPUNCTURED.stop :] = 0
                first = (
                    bands.first_symbol(self.case, index) + self.half_frame * 70 * scs_hz // 15_000
                )
                self._add(
                    out, radio, grid, self.frequency_hz - CENTRE * scs_hz, scs_hz, frame, first
                )
                facts: dict[str, Any] = {"pci": self.pci, "scs_hz": scs_hz, "ssb_index": index}
                coreset = Coreset.of(facts | mib_fields(broadcast), self.frequency_hz)
                if self.dci_level and coreset:
                    first = 14 * coreset.si_slot + coreset.first_symbol
                    low_hz = self.frequency_hz - coreset.below_hz
                    self._add(
                        out, radio, self._control(coreset), low_hz, coreset.scs_hz, frame, first
                    )
        return out

    def _control(self, coreset: Coreset) -> IQ:
        """The (symbols, 12 × rbs) grid of CORESET#0, with one DCI for SI-RNTI at CCE 0."""
        level, rbs = self.dci_level, coreset.candidate_rbs(0, self.dci_level)[:, None]
        payload = (np.arange(coreset.dci_bits) % 7 == 2) & (np.arange(coreset.dci_bits) < 20)
        word = dci_code(coreset.dci_bits, level, SI_RNTI).encode(payload) ^ gold(
            self.pci, 108 * level
        )
        grid = np.zeros((coreset.symbols, coreset.rbs, 12), np.complex64)
        grid[:, rbs, DATA] = qpsk(word).reshape(coreset.symbols, -1, 9)
        grid[:, rbs, DMRS] = coreset.dmrs(coreset.si_slot % coreset.frame_slots)[:, rbs[:, 0]]
        grid[:, coreset.sent_rbs :] = 0
        return grid.reshape(coreset.symbols, -1)

    def _add(
        self,
        out: IQ,
        radio: tuple[float, float],
        grid: IQ,
        low_hz: float,
        scs_hz: int,
        frame: int,
        first: int,
    ) -> None:
        """Add a grid's symbols to `out`, each with phase 0 at its prefix's end: TS 38.211, 5.4."""
        rate, centre_hz = radio
        offsets_hz = low_hz - centre_hz + scs_hz * np.arange(grid.shape[1])
        for symbol, values in enumerate(grid, first):
            useful_s = self.delay_s + 0.01 * frame + useful_start_s(symbol, scs_hz)
            ends = np.ceil(rate * (useful_s + np.array([-PREFIX, 1]) / scs_hz)).clip(0, len(out))
            indices = np.arange(*ends.astype(int))
            used = (values != 0) & (np.abs(offsets_hz) < rate / 2)
            waves = phasors(np.outer(indices / rate - useful_s, offsets_hz[used]))
            out[indices] += waves @ values[used] * (self.level * phasors(-centre_hz * useful_s))


def noise(
    count: int, rate: float, scs_hz: int, snr_db: float, seed: int, level: float = 0.005
) -> IQ:
    """(count,) samples of white noise that give a cell of this `level` that SNR on a subcarrier."""
    size = np.float32(level * (rate / scs_hz / 2) ** 0.5 * 10 ** (-snr_db / 20))
    return (np.random.default_rng(seed).standard_normal(2 * count, np.float32) * size).view(
        np.complex64
    )
