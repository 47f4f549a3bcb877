"""Explains why a link's frames are not found or do not decode, from the frames and the samples."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from polarsdr.code.embedding import Code
from polarsdr.decoders.decoder import Decoder
from polarsdr.decoders.threshold import needed_esn0_db
from polarsdr.modem.burst.detection_layout import Distortion
from polarsdr.modem.burst.receive import DemodulatedFrames
from polarsdr.modem.burst.shapes import Shape
from polarsdr.modem.burst.waveform import Waveform
from polarsdr.modem.dsp.iq import IQ
from polarsdr.modem.dsp.level_meter import NO_SAMPLES, SILENT, SWAP_IQ, LevelMeter
from polarsdr.modem.dsp.survey import SignalEstimate, survey

# The length of a window of samples: four default frames, up to 16 MiB.
_WINDOW_SYMBOLS, _MAX_WINDOW_SAMPLES = 4 * 1088, 1 << 21
_POWER_STRIDE = 61  # a window's power is judged by every so many samples
_SYNCHRONISED_STRIDE = 8  # any window with frames holds the signal, so a few of them will do
# A link is failing if its failed frames exceed this share of the good ones, and a few false syncs.
_FAILING_SHARE, _STRAY_FAILURES = 0.2, 2
_WEAK_MARGIN_DB = 0.5  # over what the code needs, below which noise explains the failures
_NOTABLE_LOSS = 0.005  # of the frames: a strong signal that loses more gets a cause
_STRONG_MARGIN_DB = 3.0  # over what the code needs, where noise alone loses no frame
_KEPT_QPSK_FRAMES = 4  # to test for swapped I and Q
# Errors of the symbol rate: what the receiver follows, and what no crystal explains.
_CLOCK_ERROR, _OTHER_RATE = 5e-4, 0.01
_DRIFT = 10  # cycles per frame², which a receiver follows even on the weakest signal
_DEMODULATION_LOSS_DB = 3.0  # beyond this, the signal is not as the receiver expects it

_STRENGTHEN = "raise --gain, lower --symbol-rate or the code's rate, or check the antennas"
_CAUSES = {
    Distortion.FADE: "the signal faded during {frames}, or the radio dropped samples: {repair}"
    "move an antenna.",
    Distortion.JUMP: "the carrier jumped during {frames}: check both oscillators, or raise "
    "--symbol-rate.",
    Distortion.ECHO: "an echo or a narrow filter smeared {frames}: lower --symbol-rate, or move an "
    "antenna.",
}


@dataclass(frozen=True)
class FrameCounts:
    """What became of the frames, by the decoder's and the deframer's counts."""

    ok: int
    failed: int
    missing: int = 0  # at least so many were sent, and did not come or failed
    is_complete: bool = False  # every message arrived whole all the same
    senders: int = 0  # that were heard on the channel
    messages_lost: int = 0  # small ones share a frame, and a large one takes many
    samples_lost: int = 0  # that the source knows of


class _FrameStatistics:
    """Statistics of the demodulated frames. Those that may be false syncs are only counted."""

    def __init__(self, code: Code) -> None:
        self.sure = self.doubtful = 0
        self.shape: Shape | None = None  # of the last
        self._code = code
        self._esn0_db_sum = self._drift_sum = 0.0
        self._by_distortions = np.zeros(2 * max(Distortion), np.int64)
        self._qpsk: deque[tuple[Code, np.ndarray]] = deque(maxlen=_KEPT_QPSK_FRAMES)

    def add(self, frames: DemodulatedFrames) -> None:
        sure = frames.is_sure
        count = int(np.count_nonzero(sure))
        self.sure, self.doubtful = self.sure + count, self.doubtful + len(frames) - count
        if not count:
            return
        self.shape = shape = frames.shape
        self._esn0_db_sum += float(frames.esn0_db.dot(sure))
        self._drift_sum += float(frames.drift_hz_per_s.dot(sure))
        self._by_distortions += np.bincount(
            frames.distortions[sure], minlength=len(self._by_distortions)
        )
        if shape and shape.layout.bits_per_symbol == 2:
            self._qpsk.append((shape.code, frames.llrs[frames.esn0_db.argmax()].copy()))

    @property
    def esn0_db(self) -> float:
        return self._esn0_db_sum / self.sure

    @property
    def drift_hz_per_s(self) -> float:
        return self._drift_sum / self.sure

    def frames_with(self, distortion: Distortion) -> int:
        return sum(
            int(count) for bits, count in enumerate(self._by_distortions) if bits & distortion
        )

    def needed_db(self) -> float:
        """The Es/N0 that the last frame's code needs."""
        if not self.shape:
            return needed_esn0_db(self._code)
        return needed_esn0_db(self.shape.code) + 3 * (self.shape.layout.bits_per_symbol - 1)

    def passes_mirrored(self) -> bool:
        """Whether a QPSK frame decodes with its Q bits inverted, as swapped I and Q leave them."""
        return any(
            Decoder(code).decode(llrs * np.resize(np.array([1, -1], np.float32), len(llrs))).crc_ok
            for code, llrs in self._qpsk
        )


class _StrongestWindow:
    """Keeps the strongest window of samples, and measures the signal in it on demand."""

    def __init__(self, likely_width: float) -> None:
        self._likely_width = likely_width
        self._window: list[IQ] = []
        self._power = -1.0
        self._sighting: SignalEstimate | None = None

    def offer(self, window: list[IQ]) -> None:
        with np.errstate(all="ignore"):
            power = float(np.concatenate([piece[::_POWER_STRIDE] for piece in window]).var())
        if power > self._power:
            self._window, self._power = window, power

    def measure(self) -> SignalEstimate | None:
        """The signal in the strongest window since the last call, or else the last signal found."""
        if self._window:
            samples = np.concatenate(self._window)[-_MAX_WINDOW_SAMPLES:]
            self._sighting = survey(samples, self._likely_width) or self._sighting
            self._window, self._power = [], -1.0
        return self._sighting


class Diagnosis:
    """Keeps a window of samples with frames and one without, and measures them when asked."""

    def __init__(
        self, code: Code, waveform: Waveform, sample_rate: float, band_hz: tuple[float, float]
    ) -> None:
        """`code` is that of link format 0, and `band_hz` the range of carriers that is searched."""
        self._statistics = _FrameStatistics(code)
        self._waveform, self._rate, self._band_hz = waveform, sample_rate, band_hz
        width = waveform.symbol_rate / sample_rate
        self._window_samples = min(_WINDOW_SYMBOLS / width, _MAX_WINDOW_SAMPLES)
        self._meter = LevelMeter()
        self._synchronised, self._unsynchronised = _StrongestWindow(width), _StrongestWindow(width)
        self._window: list[IQ] = []
        self._earlier: list[IQ] = []  # without frames, unless one that began there is still to end
        self._samples = self._frames = self._after_frames = self._synchronised_windows = 0

    def watch(self, samples: IQ) -> None:
        """Take in the next samples, which must not change afterwards."""
        if self._samples >= self._window_samples:
            self._close_window()
        self._meter.watch(samples)
        if len(samples):
            self._window.append(samples)
            self._samples += len(samples)

    def note_frames(self, frames: DemodulatedFrames, samples_since: int) -> None:
        """Take in some frames, the last of which ended so many samples before the newest."""
        self._after_frames = samples_since
        self._frames += len(frames)
        self._statistics.add(frames)

    def explain(self, counts: FrameCounts, ended: bool) -> Iterator[str]:
        """Yield sentences on what went wrong, if anything. `ended` means that no samples follow."""
        statistics = self._statistics
        if not self._meter.samples:
            yield NO_SAMPLES
            return
        if (statistics.sure or statistics.doubtful) and not (counts.ok or counts.failed):
            return  # they have not been decoded
        if ended and (self._samples > self._window_samples / 4 or not self._earlier):
            self._close_window()
        if ended and self._earlier:
            self._unsynchronised.offer(self._earlier)
        is_failing = counts.failed > _FAILING_SHARE * counts.ok and statistics.sure > 0
        is_failing &= counts.failed > _STRAY_FAILURES or not counts.ok
        if is_failing or not counts.ok:
            yield from self._meter.explain_values()
            yield from self._meter.explain_clipping()
        if is_failing:
            yield self._why_frames_fail(counts)
        elif not self._meter.varied:
            yield f"No sync word was found. {SILENT}"
        elif not counts.ok:
            found = self._unsynchronised.measure() or self._synchronised.measure()
            signal = self._describe_signal(found)
            yield f"No sync word was found in {self._meter.samples:,} samples. {signal}"
        elif (found := self._unsynchronised.measure()) and (mismatch := self._mismatch(found)):
            yield f"Part of the time, a signal gave no frames. {mismatch}"
        elif cause := self._why_some_frames_are_lost(counts):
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

    def _why_frames_fail(self, counts: FrameCounts) -> str:
        statistics = self._statistics
        esn0_db, needed_db = statistics.esn0_db, statistics.needed_db()
        opening = f"{counts.failed:,} of {counts.ok + counts.failed:,} frames failed their CRC"
        if statistics.passes_mirrored():
            return f"{opening}, and pass it with I and Q swapped: {SWAP_IQ}."
        found = self._synchronised.measure()
        is_degraded = found and found.esn0_db > esn0_db + _DEMODULATION_LOSS_DB
        is_weak, collision = esn0_db < needed_db + _WEAK_MARGIN_DB, _collision(counts)
        if collision and is_weak:
            return f"{opening}. A signal may be too weak, or {collision}"
        # Two signals at once are measured as one of another symbol rate.
        if not collision and found and is_degraded and (mismatch := self._mismatch(found)):
            return f"{opening}. {mismatch}"
        opening += f", at a mean Es/N0 of {esn0_db:.1f} dB."
        if is_weak:
            return f"{opening} {_weakness(esn0_db, needed_db)}"
        if counts.ok > counts.failed or statistics.shape:
            return f"{opening} That is strong enough, but {self._disturbance(counts)}"
        return (
            f"{opening} The signal is strong enough for this code: check that both ends use the "
            "same code (--n, --k, --crc)."
        )

    def _why_some_frames_are_lost(self, counts: FrameCounts) -> str | None:
        statistics = self._statistics
        lost = max(counts.failed - statistics.doubtful, counts.missing)
        if max(lost, counts.messages_lost) <= _NOTABLE_LOSS * counts.ok or not statistics.sure:
            return None
        esn0_db, needed_db = statistics.esn0_db, statistics.needed_db()
        amount = f"At least {lost:,} of {counts.ok + lost:,}"
        if counts.messages_lost > lost:  # then most of the lost frames left no trace
            amount = "Some"
        opening = f"{amount} frames were lost at a mean Es/N0 of {esn0_db:.1f} dB."
        if esn0_db >= needed_db + _STRONG_MARGIN_DB:
            return f"{opening} That is strong enough, but {self._disturbance(counts)}"
        return None if counts.is_complete else f"{opening} {_weakness(esn0_db, needed_db)}"

    def _disturbance(self, counts: FrameCounts) -> str:
        """The likeliest cause of losses at a high Es/N0, as the end of a sentence."""
        statistics, waveform = self._statistics, self._waveform
        symbols = statistics.shape.frame_symbols if statistics.shape else waveform.frame_symbols
        drift = statistics.drift_hz_per_s
        if abs(drift) * (symbols / waveform.symbol_rate) ** 2 > _DRIFT:
            return f"the carrier {_drifts(drift)}"
        if collision := _collision(counts):  # it looks like a fade or an echo
            return collision
        if counts.is_complete:
            repair = ""
        elif statistics.shape:
            repair = "raise the sender's --repair, or "
        else:  # link format 0 has no repair
            repair = "send in a --mode with --repair, or "
        distortion = max(Distortion, key=statistics.frames_with)
        if count := statistics.frames_with(distortion):
            frames = "1 frame" if count == 1 else f"{count:,} frames"
            return _CAUSES[distortion].format(frames=frames, repair=repair)
        if counts.samples_lost:
            return f"{counts.samples_lost:,} samples never arrived from the source."
        return (
            f"it drops out or meets interference, or samples were lost: {repair}try "
            "another --frequency."
        )

    def _describe_signal(self, found: SignalEstimate | None) -> str:
        low, high = self._band_hz
        if found is None:
            return (
                f"No signal stood out of the noise, and the search runs from {low:+,.0f} to "
                f"{high:+,.0f} Hz. Check that the transmitter is on, then --frequency, --gain and "
                "the antenna."
            )
        where = f"at {found.frequency * self._rate:+,.0f} Hz"
        if not found.width:
            return f"There is a bare carrier {where}, without modulation. Is the sender sending?"
        if not found.symbol_rate:
            return (
                f"There is a signal {where}, {found.width * self._rate:,.0f} Hz wide, but not PSK."
            )
        return self._mismatch(found) or (
            f"There is a {_modulation_name(found)} signal {where}, at this symbol rate. "
            "If it is the sender's, check that both ends have the same sync_symbols and --n."
        )

    def _mismatch(self, found: SignalEstimate) -> str | None:
        """How a signal differs from what the receiver can follow."""
        if not found.symbol_rate:
            return None
        (low, high), waveform = self._band_hz, self._waveform
        offset_hz, drift = found.frequency * self._rate, found.drift * self._rate**2
        rate = found.symbol_rate * self._rate
        error = rate / waveform.symbol_rate - 1
        signal = f"The {_modulation_name(found)} signal at {offset_hz:+,.0f} Hz"
        if abs(error) > _OTHER_RATE:
            return (
                f"{signal} has {float(f'{rate:.4g}'):,.10g} symbols/s: check --symbol-rate (now "
                f"{waveform.symbol_rate:,.10g}) and --sample-rate."
            )
        if low <= -offset_hz <= high and not low <= offset_hz <= high:
            return (
                f"{signal} lies outside the search, but its mirror image lies inside. Check the "
                f"sign of --offset, or whether I and Q are swapped: {SWAP_IQ}."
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


def _collision(counts: FrameCounts) -> str | None:
    """Collisions as the end of a sentence, or None unless several senders were heard."""
    if counts.senders < 2:
        return None
    return (
        f"{counts.senders} senders share the channel, and their bursts may have collided: send "
        "less, or check that all hear each other."
    )


def _weakness(esn0_db: float, needed_db: float) -> str:
    verdict = "is too weak" if esn0_db < needed_db + _WEAK_MARGIN_DB else "has little margin"
    return f"The signal {verdict} for this code, which needs {needed_db:.0f} dB: {_STRENGTHEN}."


def _drifts(hz_per_s: float) -> str:
    return f"drifts by {hz_per_s:+,.0f} Hz/s: give --doppler, or raise --symbol-rate."


def _modulation_name(found: SignalEstimate) -> str:
    return {2: "BPSK", 4: "QPSK", None: "PSK"}[found.phases]
