"""What a receiver saw, and what to check when it decodes nothing."""

from collections.abc import Iterator

from polarsdr.modem.burst.receive import FrameReceiver
from polarsdr.modem.burst.waveform import Waveform
from polarsdr.modem.dsp.level_meter import NO_SAMPLES, SILENT, LevelMeter

_CLEAR_CARRIER = 40  # times the noise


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
