"""What a receiver saw, and why that did not decode."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from polarsdr.code.embedding import Code
from polarsdr.decoders.decoder import Decoder
from polarsdr.decoders.threshold import needed_esn0_db
from polarsdr.modem.burst.detection_layout import Trouble
from polarsdr.modem.burst.receive import Received
from polarsdr.modem.burst.shapes import Shape
from polarsdr.modem.burst.waveform import Waveform
from polarsdr.modem.dsp.iq import IQ
from polarsdr.modem.dsp.level_meter import NO_SAMPLES, SILENT, LevelMeter
from polarsdr.modem.dsp.survey import Sighting, survey

_WINDOW_FRAMES, _MOST_WINDOW_SAMPLES = 4, 1 << 21
_SYNCHRONISED_STRIDE = 8  # any window with frames holds the signal, so a few of them will do
_FAILING_SHARE = 0.2
_TELLING_SHARE = 0.005  # of the frames: a strong signal that loses more gets a cause
_STRONG_MARGIN_DB = 3.0  # over what the code needs, where noise alone loses no frame
_KEPT_QPSK_FRAMES = 4
_CLOCK_ERROR, _OTHER_RATE = 5e-4, 0.01  # of the symbol rate
_DRIFT = 10  # cycles per frame², which a receiver follows even on the weakest signal
_DEMODULATION_LOSS_DB = 3.0  # beyond this, the signal is not as the receiver expects it

_SWAP = "give --swap-iq, or leave it out if you gave it"
_TROUBLES = {
    Trouble.FADE: "the signal faded within {}: add --repair, or move an antenna.",
    Trouble.JUMP: "the carrier jumped within {}: check both oscillators, or raise --symbol-rate.",
    Trouble.ECHO: "an echo or a narrow filter smeared {}: lower --symbol-rate, or move an antenna.",
}


@dataclass(frozen=True)
class Outcome:
    """What became of the frames, by the decoder's and the deframer's counts."""

    ok: int
    failed: int
    missing: int = 0  # at least so many were sent, and did not come or failed


class _Tally:
    """What the frames had in common. Doubtful ones are only counted."""

    def __init__(self, code: Code) -> None:
        self.sure = self.doubtful = 0
        self.shape: Shape | None = None  # of the last
        self._code = code
        self._esn0_db_sum = self._drift_sum = 0.0
        self._by_troubles = np.zeros(2 * max(Trouble), np.int64)
        self._qpsk: deque[tuple[Code, np.ndarray]] = deque(maxlen=_KEPT_QPSK_FRAMES)

    def add(self, frames: Received) -> None:
        sure = frames.is_sure
        count = int(np.count_nonzero(sure))
        self.sure, self.doubtful = self.sure + count, self.doubtful + len(frames) - count
        if not count:
            return
        self.shape = shape = frames.shape
        self._esn0_db_sum += float(frames.esn0_db.dot(sure))
        self._drift_sum += float(frames.drift_hz_per_s.dot(sure))
        self._by_troubles += np.bincount(frames.troubles[sure], minlength=len(self._by_troubles))
        if shape and shape.layout.bits_per_symbol == 2:
            self._qpsk.append((shape.code, frames.llrs[frames.esn0_db.argmax()].copy()))

    @property
    def esn0_db(self) -> float:
        return self._esn0_db_sum / self.sure

    @property
    def drift_hz_per_s(self) -> float:
        return self._drift_sum / self.sure

    def frames_with(self, trouble: Trouble) -> int:
        return sum(int(count) for bits, count in enumerate(self._by_troubles) if bits & trouble)

    def needed_db(self) -> float:
        """The Es/N0 that the last frame's code needs."""
        if not self.shape:
            return needed_esn0_db(self._code)
        return needed_esn0_db(self.shape.code) + 3 * (self.shape.layout.bits_per_symbol - 1)

    def passes_mirrored(self) -> bool:
        """Whether a frame decodes with its Q bits inverted, which is all that a mirror does."""
        return any(
            Decoder(code).decode(llrs * np.resize(np.array([1, -1], np.float32), len(llrs))).crc_ok
            for code, llrs in self._qpsk
        )


class _Loudest:
    """The loudest window since the last look, or else the last one that held a signal."""

    def __init__(self, likely_width: float) -> None:
        self._likely_width = likely_width
        self._window: list[IQ] = []
        self._power = -1.0
        self._sighting: Sighting | None = None

    def offer(self, window: list[IQ]) -> None:
        with np.errstate(all="ignore"):
            power = float(np.concatenate([piece[::61] for piece in window]).var())
        if power > self._power:
            self._window, self._power = window, power

    def look(self) -> Sighting | None:
        if self._window:
            samples = np.concatenate(self._window)[-_MOST_WINDOW_SAMPLES:]
            self._sighting = survey(samples, self._likely_width) or self._sighting
            self._window, self._power = [], -1.0
        return self._sighting


class Diagnosis:
    """Keeps some samples with frames in them and some without, and measures them when asked."""

    def __init__(
        self, code: Code, waveform: Waveform, sample_rate: float, band_hz: tuple[float, float]
    ) -> None:
        """`code` is that of format 0."""
        self._tally = _Tally(code)
        self._waveform, self._rate, self._band_hz = waveform, sample_rate, band_hz
        width = waveform.symbol_rate / sample_rate
        self._window_samples = min(_WINDOW_FRAMES * 1088 / width, _MOST_WINDOW_SAMPLES)
        self._meter = LevelMeter()
        self._synchronised, self._unsynchronised = _Loudest(width), _Loudest(width)
        self._window: list[IQ] = []
        self._earlier: list[IQ] = []  # without frames, unless one that began there is still to end
        self._samples = self._frames = self._after_frames = self._synchronised_windows = 0

    def watch(self, samples: IQ) -> None:
        if self._samples >= self._window_samples:
            self._close_window()
        self._meter.watch(samples)
        if len(samples):
            self._window.append(samples)
            self._samples += len(samples)

    def note_frames(self, frames: Received, samples_since: int) -> None:
        """Take in some frames, the last of which ended so many samples before the newest."""
        self._after_frames = samples_since
        self._frames += len(frames)
        self._tally.add(frames)

    def explain(self, outcome: Outcome, ended: bool) -> Iterator[str]:
        """Sentences on what went wrong, if anything did. `ended` means that no samples follow."""
        tally = self._tally
        if not self._meter.samples:
            yield NO_SAMPLES
            return
        if (tally.sure or tally.doubtful) and not (outcome.ok or outcome.failed):
            return  # they have not been decoded
        if ended and (self._samples > self._window_samples / 4 or not self._earlier):
            self._close_window()
        if ended and self._earlier:
            self._unsynchronised.offer(self._earlier)
        is_failing = outcome.failed > _FAILING_SHARE * outcome.ok and tally.sure > 0
        is_failing &= outcome.failed > 2 or not outcome.ok
        if is_failing or not outcome.ok:
            yield from self._meter.explain_values()
            yield from self._meter.explain_clipping()
        if is_failing:
            yield self._why_frames_fail(outcome)
        elif not self._meter.varied:
            yield f"No sync word was found. {SILENT}"
        elif not outcome.ok:
            seen = self._unsynchronised.look() or self._synchronised.look()
            yield f"No sync word was found in {self._meter.samples:,} samples. {self._seen(seen)}"
        elif (seen := self._unsynchronised.look()) and (mismatch := self._mismatch(seen)):
            yield f"Part of the time, a signal gave no frames. {mismatch}"
        elif cause := self._why_strong_frames_are_lost(outcome):
            yield cause

    def _close_window(self) -> None:
        if self._frames and self._window:
            if self._synchronised_windows % _SYNCHRONISED_STRIDE == 0:
                self._synchronised.offer(self._window)
            self._synchronised_windows += 1
        elif self._earlier:
            self._unsynchronised.offer(self._earlier)
        self._earlier = [] if self._frames else self._window
        if self._frames and self._window and self._after_frames > self._window_samples:
            self._earlier = [self._window[-1][-self._after_frames :]]  # the rest of a long batch
        self._window, self._samples, self._frames = [], 0, 0

    def _why_frames_fail(self, outcome: Outcome) -> str:
        tally = self._tally
        esn0_db, needed_db = tally.esn0_db, tally.needed_db()
        opening = f"{outcome.failed:,} of {outcome.ok + outcome.failed:,} frames failed their CRC"
        if tally.passes_mirrored():
            return f"{opening}, and pass it with I and Q swapped: {_SWAP}."
        seen = self._synchronised.look()
        is_spoilt = seen and seen.esn0_db > esn0_db + _DEMODULATION_LOSS_DB
        if seen and is_spoilt and (mismatch := self._mismatch(seen)):
            return f"{opening}. {mismatch}"
        opening += f", at a mean Es/N0 of {esn0_db:.1f} dB."
        if esn0_db < needed_db + 0.5:
            return (
                f"{opening} The signal is too weak for this code, which needs {needed_db:.0f} dB: "
                "raise --gain, lower --symbol-rate or the code's rate, or check the antennas."
            )
        if outcome.ok > outcome.failed or tally.shape:
            return f"{opening} That is strong enough, but {self._disturbance()}"
        return (
            f"{opening} The signal is strong enough for this code: check that both ends use the "
            "same code (--n, --k, --crc)."
        )

    def _why_strong_frames_are_lost(self, outcome: Outcome) -> str | None:
        tally = self._tally
        lost = max(outcome.failed - tally.doubtful, outcome.missing)
        if lost <= _TELLING_SHARE * outcome.ok or not tally.sure:
            return None
        if tally.esn0_db < tally.needed_db() + _STRONG_MARGIN_DB:
            return None
        return (
            f"{lost:,} of {outcome.ok + lost:,} frames were lost at a mean Es/N0 of "
            f"{tally.esn0_db:.1f} dB. That is strong enough, but {self._disturbance()}"
        )

    def _disturbance(self) -> str:
        """What the frames that were found show, as the end of a sentence."""
        tally, waveform = self._tally, self._waveform
        symbols = tally.shape.frame_symbols if tally.shape else waveform.frame_symbols
        drift = tally.drift_hz_per_s
        if abs(drift) * (symbols / waveform.symbol_rate) ** 2 > _DRIFT:
            return f"the carrier {_drifts(drift)}"
        trouble = max(Trouble, key=tally.frames_with)
        if count := tally.frames_with(trouble):
            return _TROUBLES[trouble].format(f"{count:,} frame{'s' * (count > 1)}")
        return (
            "it drops out or meets interference, or samples were lost: add --repair, or try "
            "another --frequency."
        )

    def _seen(self, seen: Sighting | None) -> str:
        low, high = self._band_hz
        if seen is None:
            return (
                f"No signal stood out of the noise, and the search runs from {low:+,.0f} to "
                f"{high:+,.0f} Hz. Check that the transmitter is on, then --frequency, --gain and "
                "the antenna."
            )
        where = f"at {seen.frequency * self._rate:+,.0f} Hz"
        if not seen.width:
            return f"There is a bare carrier {where}, without modulation. Is the sender sending?"
        if not seen.symbol_rate:
            return (
                f"There is a signal {where}, {seen.width * self._rate:,.0f} Hz wide, but not PSK."
            )
        return self._mismatch(seen) or (
            f"There is a {_name(seen)} signal {where}, at this symbol rate. If it is the sender's, "
            "check that both ends have the same sync_symbols and --n."
        )

    def _mismatch(self, seen: Sighting) -> str | None:
        """How a signal differs from what the receiver can follow."""
        if not seen.symbol_rate:
            return None
        (low, high), waveform = self._band_hz, self._waveform
        offset_hz, drift = seen.frequency * self._rate, seen.drift * self._rate**2
        rate = seen.symbol_rate * self._rate
        error = rate / waveform.symbol_rate - 1
        signal = f"The {_name(seen)} signal at {offset_hz:+,.0f} Hz"
        if abs(error) > _OTHER_RATE:
            return (
                f"{signal} has {float(f'{rate:.4g}'):,.10g} symbols/s: check --symbol-rate (now "
                f"{waveform.symbol_rate:,.10g}) and --sample-rate."
            )
        if low <= -offset_hz <= high and not low <= offset_hz <= high:
            return (
                f"{signal} lies outside the search, but its mirror image lies inside. Check the "
                f"sign of --offset, or whether I and Q are swapped: {_SWAP}."
            )
        if not low <= offset_hz <= high:
            return (
                f"{signal} lies outside the search, from {low:+,.0f} to {high:+,.0f} Hz: correct "
                "the radio with --ppm, or give --offset or a wider receiver.search_hz."
            )
        if abs(drift) * (waveform.frame_symbols / rate) ** 2 > _DRIFT:
            return f"{signal} {_drifts(drift)}"
        if abs(error) > _CLOCK_ERROR:
            digits = 4 - math.floor(math.log10(rate))
            return (
                f"{signal} has a clock error of {error * 1e6:+,.0f} ppm: check the radios' clocks, "
                f"or give --symbol-rate {round(rate, digits):.10g}."
            )
        return None


def _drifts(hz_per_s: float) -> str:
    return f"drifts by {hz_per_s:+,.0f} Hz/s: give --doppler, or raise --symbol-rate."


def _name(seen: Sighting) -> str:
    return {2: "BPSK", 4: "QPSK", None: "PSK"}[seen.phases]
