"""Identifies, measures and cancels one SS/PBCH block (SSB): TS 38.211, clause 7.4.3.

A grid is its (4, 240) complex64 resource elements. Delays are in useful symbol times, which are one
over the subcarrier spacing.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from polarsdr.modem.dsp.iq import IQ, floats, phasors
from polarsdr.nr.ofdm import PREFIX, Capture
from polarsdr.nr.sequences import (
    CENTRE,
    SUBCARRIERS,
    SYNC,
    UNPUNCTURED,
    all_sss,
    pbch_indices,
    pilots,
    pss,
)

FINE_TIMING = 1 / 64  # the timing uncertainty of a tracked SSB, in useful symbol times
_COARSE_TIMING = 1 / 24  # that of a single PSS peak
_DELAYS = 1024  # trial delays in a useful symbol time
_STEPS = 32  # trial phase steps from symbol to symbol, in a cycle
_SUBCARRIER_INDICES = np.arange(SUBCARRIERS) - CENTRE
_STEP_PHASORS = phasors(-np.outer(np.arange(4), np.arange(_STEPS) / _STEPS))
# Correlation powers over that of noise, by the number of SSBs summed. Lower ones find weaker
# cells, and send more false detections to the decoder.
_SSS_THRESHOLDS = {1: 6.5, 2: 9.0, 3: 11.0, 4: 13.0}
_CELL_THRESHOLDS = {1: 17.0, 2: 22.0, 3: 27.0, 4: 31.0}
_SSS_CANDIDATES = 3  # the strongest that go on to the DM-RS test
_PSS_THRESHOLD = 20  # in the same units; noise exceeds it at one delay with probability e^−20
_MIN_PILOT_METRIC = 7.8  # noise reaches it at one position in a hundred, or more in a wide window
_DECISION_SNR = 6  # linear. Above it, decided PBCH symbols serve as further pilots
_MAX_FREQUENCY_STEP = 0.4  # subcarriers, by which one SSB may correct the frequency
# Channel estimation: the most paths, a further path's least power over the noise in its estimate,
# and how far it may lie from the first, which is about a cyclic prefix.
_MAX_PATHS, _PATH_THRESHOLD, _PATH_WINDOW = 12, 8, 1 / 14


@dataclass(frozen=True)
class SsbPosition:
    """Where an SSB lies in time and frequency."""

    start: float  # the stream index at which the PSS's cyclic prefix ends
    offset_hz: float  # of the SSB's centre, as received
    scs_hz: int
    is_punctured: bool = False

    def grid(self, capture: Capture, time_weighted: bool = False) -> IQ:
        """Its (4, 240) resource elements. See `Capture.subcarriers` for `time_weighted`."""
        return capture.subcarriers(
            self.start, self.low_hz, self.scs_hz, (4, SUBCARRIERS), time_weighted
        )

    def received(self, capture: Capture) -> NDArray[np.bool_]:
        """(240,) flags of the subcarriers that are sent, and lie in the sampled band."""
        inside = capture.inside(self.low_hz, self.scs_hz, SUBCARRIERS)
        if self.is_punctured:
            inside[: UNPUNCTURED.start] = inside[UNPUNCTURED.stop :] = False
        return inside

    @property
    def low_hz(self) -> float:
        """The offset of subcarrier 0."""
        return self.offset_hz - CENTRE * self.scs_hz


@dataclass(frozen=True)
class SsbMeasurement:
    """The soft bits of one SSB, and what was estimated from it."""

    llrs: NDArray[np.float32]  # (864,) of PBCH, still scrambled
    points: IQ  # (432,) equalised PBCH symbols
    position: SsbPosition  # as this SSB alone estimates it
    step: float  # of the phase from symbol to symbol, in cycles, at that frequency
    snr_db: float  # on one subcarrier
    level_dbfs: float
    pilot_metric: float  # the correlation power of SSS and DM-RS; noise gives 1
    channel: IQ  # (240,) frequency response, timed from the strongest path


def identify_cells(grids: Sequence[IQ], n_id2: int) -> Iterator[tuple[int, int]]:
    """The (PCI, DM-RS index) of each cell whose SSS and DM-RS are in these grids.

    The grids are of one position in successive periods, and are combined non-coherently.
    """
    aligned = []
    for grid in grids:
        ls_estimates = np.zeros(SUBCARRIERS, np.complex64)
        ls_estimates[SYNC] = grid[0, SYNC] * pss(n_id2)
        delay = _strongest_delay(ls_estimates, FINE_TIMING if len(grids) > 1 else _COARSE_TIMING)
        derotated = grid * _delay_response(-delay)
        powers = np.square(np.abs(derotated))
        magnitudes = np.sqrt(powers.sum(axis=1) / np.maximum(np.count_nonzero(powers, axis=1), 1))
        aligned.append(derotated / (magnitudes[:, None] + np.float32(1e-20)))
    blocks = np.array(aligned)
    sss_symbols = blocks[:, 2, SYNC]
    energies = np.square(np.abs(sss_symbols)).sum(axis=1, keepdims=True) + 1e-20
    scores = (np.square(np.abs(sss_symbols @ all_sss(n_id2).T)) / energies).sum(axis=0)
    for n_id1 in np.argsort(-scores)[:_SSS_CANDIDATES]:
        if scores[n_id1] < _SSS_THRESHOLDS[len(grids)]:
            return
        known = pilots(pci := 3 * int(n_id1) + n_id2)[:, 1:]
        sums = np.einsum("bsk,vsk->vbs", blocks[:, 1:], known.conj())
        noise = np.square(np.abs(blocks[:, 1:] * known[0])).sum(axis=(1, 2))[:, None] + 1e-20
        metrics = (np.square(np.abs(sums @ _STEP_PHASORS[:3])) / noise).sum(axis=1).max(axis=1)
        # An SSB that is shifted in frequency can pass for another cell's PSS and SSS. Then no
        # DM-RS index stands out from the other seven.
        if metrics.max() > max(_CELL_THRESHOLDS[len(grids)], 1.1 * np.median(metrics) + 2):
            yield pci, int(metrics.argmax())


def has_pss(grid: IQ, n_id2: int) -> bool:
    """Whether the grid's first symbol holds this PSS beyond chance, at any delay."""
    ls_estimates = grid[0, SYNC] * pss(n_id2)
    peak_power = np.abs(np.fft.fft(ls_estimates, 512)).max() ** 2
    return bool(peak_power > _PSS_THRESHOLD * np.square(np.abs(ls_estimates)).sum())


def measure_ssb(
    capture: Capture, position: SsbPosition, pci: int, dmrs_index: int, timing_uncertainty: float
) -> SsbMeasurement | None:
    """Estimate an SSB's timing, frequency and channel, and demodulate its PBCH.

    It may be `timing_uncertainty` useful symbol times early or late. Returns None if its pilots are
    not detected.
    """
    inside = position.received(capture)
    grid, known = position.grid(capture) * inside, pilots(pci)[dmrs_index] * inside
    counts, ls_estimates = np.count_nonzero(known, axis=0), grid * known.conj()
    count, energy = int(counts.sum()), float(np.square(np.abs(ls_estimates)).sum())
    if not energy > 1e-30:
        return None

    # A joint search over delay and phase step.
    reach = np.arange(-round(timing_uncertainty * _DELAYS), round(timing_uncertainty * _DELAYS) + 1)
    sums = (np.fft.ifft(ls_estimates, _DELAYS) * _DELAYS)[:, reach].T
    metrics = np.abs(sums @ _STEP_PHASORS)
    row, column = np.unravel_index(metrics.argmax(), metrics.shape)
    # The PSS is left out, since a third of all cells have the same.
    pilot_metric = float(abs(sums[row, 1:] @ _STEP_PHASORS[1:, column])) ** 2
    pilot_metric /= float(np.square(np.abs(ls_estimates[1:])).sum()) + 1e-30
    if pilot_metric < _MIN_PILOT_METRIC:
        return None
    trials = (column + np.linspace(-0.5, 0.5, 33)) / _STEPS
    step = trials[np.abs(sums[row] @ phasors(-np.outer(np.arange(4), trials))).argmax()]
    rotations = phasors(-step * np.arange(4))[:, None]
    combined = (ls_estimates * rotations).sum(axis=0)
    delay = _strongest_delay(combined, timing_uncertainty)
    channel = _estimate_channel(combined, counts, energy / count, delay) * rotations.conj()

    expected = channel * known
    signal = float(np.square(np.abs(expected)).sum()) / count
    residual = ls_estimates - np.where(known != 0, channel, 0)
    noise = max(float(np.square(np.abs(residual)).sum()) / count, 1e-6 * signal)
    data_indices = pbch_indices(pci % 4)[1]
    matched = (grid * channel.conj()).ravel()[data_indices]
    if signal > _DECISION_SNR * noise:
        decided = (np.sign(matched.real) + 1j * np.sign(matched.imag)) * 0.5**0.5
        expected.flat[data_indices] = channel.ravel()[data_indices] * decided
        ls_estimates.flat[data_indices] = grid.ravel()[data_indices] * decided.conj()
        first, last = ls_estimates[1, inside], ls_estimates[3, inside]
        rest = last - first * np.exp(1j * np.angle(np.vdot(first, last)))
        measured_noise = min(noise, max(float(np.mean(np.square(np.abs(rest)))) / 2, 1e-6 * signal))
    else:
        measured_noise = noise

    # The residual frequency, from the phase slope within the symbols.
    slope = np.vdot(expected, position.grid(capture, time_weighted=True)).imag
    error = 6 / np.pi * float(slope) / float(np.square(np.abs(expected)).sum())  # in subcarriers
    error = min(max(error, -_MAX_FREQUENCY_STEP), _MAX_FREQUENCY_STEP)
    start = float(position.start + delay * capture.rate / position.scs_hz)
    return SsbMeasurement(
        llrs=floats((matched * (8**0.5 / noise)).astype(np.complex64)),
        points=(matched / signal).astype(np.complex64),
        position=replace(
            position, start=start, offset_hz=position.offset_hz + error * position.scs_hz
        ),
        step=step - error * (1 + PREFIX),
        snr_db=10 * math.log10(signal / measured_noise),
        level_dbfs=10 * math.log10(signal * SUBCARRIERS),
        pilot_metric=pilot_metric,
        channel=channel[0] * _delay_response(-delay),
    )


def cancel(capture: Capture, position: SsbPosition, known: IQ) -> None:
    """Subtract a decoded SSB, whose sent grid is `known`, to uncover weaker cells under it."""
    known = known * position.received(capture)
    ls_estimates, counts = position.grid(capture) * known.conj(), np.count_nonzero(known, axis=0)
    step = np.angle(np.vdot(ls_estimates[1], ls_estimates[3])) / (4 * np.pi)
    if (np.vdot(ls_estimates[1], ls_estimates[2]) * np.exp(-2j * np.pi * step)).real < 0:
        step += 0.5  # symbols that are two apart leave half a cycle open
    rotations = phasors(-step * np.arange(4))[:, None]
    sums = (ls_estimates * rotations).sum(axis=0)
    power = np.square(np.abs(ls_estimates)).sum() / counts.sum()
    channel = _estimate_channel(sums, counts, float(power), _strongest_delay(sums, FINE_TIMING))
    capture.subtract(
        position.start, position.low_hz, position.scs_hz, channel * rotations.conj() * known
    )


def _delay_response(delay: float) -> IQ:
    """The (240,) frequency response of a delay."""
    return phasors(-delay * _SUBCARRIER_INDICES)


def _strongest_delay(values: IQ, reach: float, around: float = 0.0) -> float:
    """The interpolated peak of the delay profile of (240,) `values`, within `reach`."""
    steps = round(around * _DELAYS) + np.arange(
        -round(reach * _DELAYS) - 1, round(reach * _DELAYS) + 2
    )
    magnitudes = np.abs(np.fft.ifft(values, _DELAYS)[steps])
    top = int(magnitudes[1:-1].argmax()) + 1
    before, peak, after = magnitudes[top - 1 : top + 2].tolist()
    fraction = 0.5 * (after - before) / max(2 * peak - before - after, 1e-30)
    return (steps[top] + min(max(fraction, -0.5), 0.5)) / _DELAYS


def _estimate_channel(sums: IQ, counts: NDArray, power: float, delay: float) -> IQ:
    """Estimate the (240,) frequency response by matching pursuit, one path after another.

    `sums` holds each subcarrier's least-squares estimates, summed over its `counts` pilots. `power`
    is their mean power, and `delay` that of the strongest path.
    """
    channel, count, first = np.zeros(SUBCARRIERS, np.complex64), counts.sum(), delay
    for paths in range(_MAX_PATHS):
        path = _delay_response(delay)
        gain = np.complex64(np.vdot(path, sums) / count)
        if paths and abs(gain) ** 2 * count < _PATH_THRESHOLD * power:
            break
        channel += gain * path
        sums = sums - gain * path * counts
        power = max(power - abs(complex(gain)) ** 2, 1e-4 * power)
        delay = _strongest_delay(sums, _PATH_WINDOW, first)
    return channel
