"""One SS/PBCH block: whose it is, its channel, and its soft bits."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from polarsdr.modem.dsp.iq import IQ, floats, phasors
from polarsdr.nr.ofdm import Capture
from polarsdr.nr.sequences import (
    CENTRE,
    SUBCARRIERS,
    SYNC,
    UNPUNCTURED,
    all_sss,
    pbch_places,
    pilots,
    pss,
)

_DELAYS, _STEPS = 1024, 32  # that are tried in a symbol's body, and in a cycle
_NUMBERS = np.arange(SUBCARRIERS) - CENTRE
_STEP_TURNS = phasors(-np.outer(np.arange(4), np.arange(_STEPS) / _STEPS))
# Powers of correlations over noise's, by the number of blocks that are added.
_SSS_THRESHOLDS = {1: 6.5, 2: 9.0, 3: 11.0, 4: 13.0}
_CELL_THRESHOLDS = {1: 17.0, 2: 22.0, 3: 27.0, 4: 31.0}
_LEAST_PRESENCE = 7.8  # noise reaches it at one place in a hundred, or more in a wide search


@dataclass(frozen=True)
class Place:
    start: float  # of the PSS's body, in samples
    offset_hz: float  # of the block's centre, as received
    scs_hz: int
    is_punctured: bool = False

    def grid(self, capture: Capture, tilted: bool = False) -> IQ:
        return capture.subcarriers(self.start, self.low_hz, self.scs_hz, (4, SUBCARRIERS), tilted)

    def received(self, capture: Capture) -> NDArray[np.bool_]:
        """The subcarriers that are sent, and lie in the band."""
        inside = capture.inside(self.low_hz, self.scs_hz, SUBCARRIERS)
        if self.is_punctured:
            inside[: UNPUNCTURED.start] = inside[UNPUNCTURED.stop :] = False
        return inside

    @property
    def low_hz(self) -> float:
        return self.offset_hz - CENTRE * self.scs_hz


@dataclass(frozen=True)
class Sighting:
    llrs: NDArray[np.float32]  # of PBCH, still scrambled
    points: IQ
    place: Place  # as this block would correct it
    step: float  # of the phase from symbol to symbol, in cycles, at that place's frequency
    snr_db: float
    level_dbfs: float
    presence: float  # the power of its pilots' correlation; noise gives 1
    channel: IQ  # on each subcarrier, timed from the strongest path


def identities(grids: Sequence[IQ], sector: int) -> Iterator[tuple[int, int]]:
    """The cells whose block stands in all these grids, with the version of its DM-RS."""
    aligned = []
    for grid in grids:
        plain = np.zeros(SUBCARRIERS, np.complex64)
        plain[SYNC] = grid[0, SYNC] * pss(sector)
        turned = grid * _delayed(-_strongest_delay(plain, 1 / 64 if len(grids) > 1 else 1 / 24))
        powers = np.square(np.abs(turned))
        sizes = np.sqrt(powers.sum(axis=1) / np.maximum(np.count_nonzero(powers, axis=1), 1))
        aligned.append(turned / (sizes[:, None] + np.float32(1e-20)))
    blocks = np.array(aligned)
    words = blocks[:, 2, SYNC]
    energies = np.square(np.abs(words)).sum(axis=1, keepdims=True) + 1e-20
    scores = (np.square(np.abs(words @ all_sss(sector).T)) / energies).sum(axis=0)
    for group in np.argsort(-scores)[:3]:
        if scores[group] < _SSS_THRESHOLDS[len(grids)]:
            return
        known = pilots(pci := 3 * int(group) + sector)[:, 1:]
        sums = np.einsum("bsk,vsk->vbs", blocks[:, 1:], known.conj())
        noise = np.square(np.abs(blocks[:, 1:] * known[0])).sum(axis=(1, 2))[:, None] + 1e-20
        fits = (np.square(np.abs(sums @ _STEP_TURNS[:3])) / noise).sum(axis=1).max(axis=1)
        # A shifted block also passes for another cell's PSS and SSS, but not for its DM-RS.
        if fits.max() > max(_CELL_THRESHOLDS[len(grids)], 1.1 * np.median(fits) + 2):
            yield pci, int(fits.argmax())


def has_pss(grid: IQ, sector: int) -> bool:
    plain = grid[0, SYNC] * pss(sector)
    return bool(np.abs(np.fft.fft(plain, 512)).max() ** 2 > 20 * np.square(np.abs(plain)).sum())


def sight(capture: Capture, place: Place, pci: int, version: int, doubt: float) -> Sighting | None:
    """None if the block is not there. It may be `doubt` of a symbol early or late."""
    inside = place.received(capture)
    grid, known = place.grid(capture) * inside, pilots(pci)[version] * inside
    counts, plain = np.count_nonzero(known, axis=0), grid * known.conj()
    count, energy = int(counts.sum()), float(np.square(np.abs(plain)).sum())
    if not energy > 1e-30:
        return None
    reach = np.arange(-round(doubt * _DELAYS), round(doubt * _DELAYS) + 1)
    sums = (np.fft.ifft(plain, _DELAYS) * _DELAYS)[:, reach].T
    fits = np.abs(sums @ _STEP_TURNS)
    row, column = np.unravel_index(fits.argmax(), fits.shape)
    # The PSS is left out, since a third of all cells have the same.
    presence = float(abs(sums[row, 1:] @ _STEP_TURNS[1:, column])) ** 2
    presence /= float(np.square(np.abs(plain[1:])).sum()) + 1e-30
    if presence < _LEAST_PRESENCE:
        return None
    trials = (column + np.linspace(-0.5, 0.5, 33)) / _STEPS
    step = trials[np.abs(sums[row] @ phasors(-np.outer(np.arange(4), trials))).argmax()]
    turns = phasors(-step * np.arange(4))[:, None]
    delay = _strongest_delay((plain * turns).sum(axis=0), doubt)
    channel = _channel((plain * turns).sum(axis=0), counts, energy / count, delay) * turns.conj()

    expected = channel * known
    signal = float(np.square(np.abs(expected)).sum()) / count
    noise = max(
        float(np.square(np.abs(plain - channel * (known != 0))).sum()) / count, 1e-6 * signal
    )
    places = pbch_places(pci % 4)[1]
    matched = (grid * channel.conj()).ravel()[places]
    if signal > 6 * noise:  # the data can be decided, and measure better than the pilots alone
        decided = (np.sign(matched.real) + 1j * np.sign(matched.imag)) * 0.5**0.5
        expected.flat[places] = channel.ravel()[places] * decided
        plain.flat[places] = grid.ravel()[places] * decided.conj()
        first, last = plain[1, inside], plain[3, inside]
        rest = last - first * np.exp(1j * np.angle(np.vdot(first, last)))
        clean = min(noise, max(float(np.mean(np.square(np.abs(rest)))) / 2, 1e-6 * signal))
    else:
        clean = noise
    slope = np.vdot(expected, place.grid(capture, tilted=True)).imag
    error = 6 / np.pi * float(slope) / float(np.square(np.abs(expected)).sum())  # in subcarriers
    error = min(max(error, -0.4), 0.4)
    start = float(place.start + delay * capture.rate / place.scs_hz)
    return Sighting(
        llrs=floats((matched * (8**0.5 / noise)).astype(np.complex64)),
        points=(matched / signal).astype(np.complex64),
        place=replace(place, start=start, offset_hz=place.offset_hz + error * place.scs_hz),
        step=step - error * 2192 / 2048,
        snr_db=10 * math.log10(signal / clean),
        level_dbfs=10 * math.log10(signal * SUBCARRIERS),
        presence=presence,
        channel=channel[0] * _delayed(-delay),
    )


def cancel(capture: Capture, place: Place, known: IQ) -> None:
    """Subtract a block that has been decoded, so that weaker cells under it can be heard."""
    known = known * place.received(capture)
    plain, counts = place.grid(capture) * known.conj(), np.count_nonzero(known, axis=0)
    step = np.angle(np.vdot(plain[1], plain[3])) / (4 * np.pi)
    step += 0.5 * ((np.vdot(plain[1], plain[2]) * np.exp(-2j * np.pi * step)).real < 0)
    turns = phasors(-step * np.arange(4))[:, None]
    sums, power = (plain * turns).sum(axis=0), np.square(np.abs(plain)).sum() / counts.sum()
    channel = _channel(sums, counts, float(power), _strongest_delay(sums, 1 / 64))
    capture.subtract(place.start, place.low_hz, place.scs_hz, channel * turns.conj() * known)


def _delayed(delay: float) -> IQ:
    return phasors(-delay * _NUMBERS)


def _strongest_delay(values: IQ, reach: float, around: float = 0.0) -> float:
    """In symbols' bodies."""
    steps = round(around * _DELAYS) + np.arange(
        -round(reach * _DELAYS) - 1, round(reach * _DELAYS) + 2
    )
    sizes = np.abs(np.fft.ifft(values, _DELAYS)[steps])
    top = int(sizes[1:-1].argmax()) + 1
    before, peak, after = sizes[top - 1 : top + 2].tolist()
    beside = 0.5 * (after - before) / max(2 * peak - before - after, 1e-30)
    return (steps[top] + min(max(beside, -0.5), 0.5)) / _DELAYS


def _channel(sums: IQ, counts: NDArray, power: float, delay: float) -> IQ:
    """Takes one path after another out of the pilots' sums, while it stands out of the rest."""
    channel, count, first = np.zeros(SUBCARRIERS, np.complex64), counts.sum(), delay
    for paths in range(12):
        path = _delayed(delay)
        gain = np.complex64(np.vdot(path, sums) / count)
        if paths and abs(gain) ** 2 * count < 8 * power:
            break
        channel += gain * path
        sums, power = (
            sums - gain * path * counts,
            max(power - abs(complex(gain)) ** 2, 1e-4 * power),
        )
        delay = _strongest_delay(sums, 1 / 14, first)
    return channel
