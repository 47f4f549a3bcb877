"""What a receiver saw, and what to check when it decodes nothing."""

from collections.abc import Iterator

import numpy as np

from polarsdr.modem.iq import IQ, floats
from polarsdr.modem.receive import FrameReceiver
from polarsdr.modem.waveform import Waveform

_EXCERPT = 2048  # samples that are examined...
_EXCERPT_SPACING = 1 << 17  # ...out of this many, once the stream is that long
_CLIPPED_SHARE = 0.02
_CLEAR_CARRIER = 40  # times the noise

NO_SAMPLES = "No samples arrived. Check the source: the device and its cable, or the input file."
SILENT = "The samples are silent (all the same value). Check --gain, the device, or the recording."


class LevelMeter:
    """Watches excerpts of a stream for silence and clipping."""

    def __init__(self) -> None:
        self.samples = 0
        self.worst_clipping = 0.0  # the share of an excerpt's values that lay at its extremes
        self.varied = False
        self._next = 0

    def watch(self, samples: IQ) -> None:
        start, self.samples = self.samples, self.samples + len(samples)
        while self._next < self.samples:
            first = max(self._next - start, 0)
            self._examine(samples[first : first + _EXCERPT])
            self._next = start + first + min(_EXCERPT + (start + first) // 4, _EXCERPT_SPACING)

    def explain_clipping(self) -> Iterator[str]:
        if self.worst_clipping > _CLIPPED_SHARE:
            yield (
                f"The samples are clipping: up to {self.worst_clipping:.0%} lie at full scale. "
                "Lower --gain, or move the radios apart."
            )

    def _examine(self, excerpt: IQ) -> None:
        excerpt = excerpt[np.isfinite(excerpt)]
        if not len(excerpt):
            return
        values = floats(excerpt)
        self.varied = self.varied or bool((excerpt != excerpt[0]).any())
        low, high = values.min(), values.max()
        # A weak signal in a few bits has many values at its extremes too, but far from full scale.
        if len(values) >= 512 and low < -0.4 and high > 0.4:
            clipped = np.count_nonzero((values == low) | (values == high)) / len(values)
            self.worst_clipping = max(self.worst_clipping, clipped)


def explain_no_good_frame(
    waveform: Waveform, receiver: FrameReceiver, meter: LevelMeter, frames: int, mean_esn0_db: float
) -> Iterator[str]:
    """`frames` were found and decoded, and all failed."""
    if not meter.samples:
        yield NO_SAMPLES
        return
    if receiver.unusable_values:
        yield (
            f"{receiver.unusable_values:,} sample values were NaN, infinite or huge. Check that "
            "the samples have the format that they are read as."
        )
    yield from meter.explain_clipping()
    if frames and receiver.surely_synchronised:
        yield (
            f"Sync was found {frames:,} times, at a mean Es/N0 of {mean_esn0_db:.1f} dB, but every "
            "CRC failed. " + _crc_advice(mean_esn0_db)
        )
    elif not meter.varied and not receiver.strongest_carrier[0] > _CLEAR_CARRIER:
        yield f"No sync word was found. {SILENT}"
    else:
        yield f"No sync word was found in {meter.samples:,} samples. " + _sync_advice(
            waveform, receiver
        )


def _crc_advice(esn0_db: float) -> str:
    code = "that both ends use the same code (--n, --k, --crc)"
    if esn0_db > 1:
        return f"The signal is strong enough for most codes: check {code}."
    return (
        "The signal is weak (the default code needs -1 dB): raise --gain, lower --symbol-rate at "
        f"both ends, or check the antennas. Also check {code}."
    )


def _sync_advice(waveform: Waveform, receiver: FrameReceiver) -> str:
    line, offset_hz = receiver.strongest_carrier
    rates = f"--symbol-rate (now {waveform.symbol_rate:,.10g}) and --sample-rate"
    if line > _CLEAR_CARRIER:
        return (
            f"There is a carrier or BPSK signal at {offset_hz:+,.0f} Hz. If it is the sender's, "
            f"check {rates}, and that both ends have the same sync_symbols and --n."
        )
    low, high = receiver.band_hz
    return (
        f"No BPSK stood out of the noise from {low:+,.0f} to {high:+,.0f} Hz. Check that the "
        f"transmitter is on, then --frequency, --offset, --gain, the antenna, {rates}."
    )
