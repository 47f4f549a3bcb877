"""From a stream of IQ samples to the LLRs of the frames in it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from polarsdr.base import checks, isa
from polarsdr.modem.burst.detection_layout import (
    CONSTELLATION_POINTS,
    FORMAT_0_LAYOUT,
    Detection,
    Event,
)
from polarsdr.modem.burst.front_end import PIECE_SAMPLES, FrontEnd
from polarsdr.modem.burst.search_plan import plan_filters, plan_search
from polarsdr.modem.burst.shapes import PREAMBLES, SHAPES, Shape
from polarsdr.modem.burst.waveform import MAX_CODEWORD, Waveform
from polarsdr.modem.dsp.iq import IQ, as_iq, floats

DEFAULT_SEARCH_HZ = 50e3
MAX_SEARCH_SYMBOL_RATES = 1000

_ROOM_FOR_OTHERS = 0.6  # symbol rates to either side, in which two senders could be told apart
# A preamble's correlation over its mean on noise, below which its frame is 2 dB or more too weak to
# decode. Rejecting those keeps other BPSK from passing for frames.
_MIN_PREAMBLES = {"bpsk-1/4": 0, "bpsk-1/2": 28, "qpsk-1/2": 38, "qpsk-3/4": 38}
_MAX_GAP = 512  # symbols that the queue may wait between two frames
_NARROW_S = 1.0  # after a sender's last frame, for which a hurried search keeps to its band
_BATCH_BITS, _BATCH_FRAMES = 1 << 17, 256  # the most in one batch


@dataclass(frozen=True)
class DemodulatedFrames:
    """Demodulated frames of one shape, with a row or a value for each."""

    llrs: NDArray[np.float32]  # (frames, n), descrambled
    points: IQ  # the codeword's first symbols, near ±1
    start: NDArray[np.float64]  # where the first symbol peaks, in samples from the stream's start
    end: NDArray[np.float64]  # where the last does
    offset_hz: NDArray[np.float64]  # of the carrier at the frame's middle, from the band's centre
    drift_hz_per_s: NDArray[np.float32]
    esn0_db: NDArray[np.float32]
    sync_quality: NDArray[np.float32]  # the share of the sync symbols' energy that fits the word
    level_dbfs: NDArray[np.float32]
    is_sure: NDArray[np.bool_]  # if not, it may be noise or other BPSK
    distortions: NDArray[np.uint8]  # the bits of `Distortion`
    shape: Shape | None  # None for link format 0

    def __len__(self) -> int:
        return len(self.llrs)


class FrameReceiver:
    """Finds and demodulates frames. Its output does not depend on how the samples are cut.

    It searches within `search_hz` of the waveform's offset until it finds a frame, and then looks
    only where the next is due. If the band has room for other senders, the search goes on during
    the modes' frames, and with `shared` during those of link format 0 too. A frame of the default
    length comes out within about 16 symbols of its end.
    """

    def __init__(
        self,
        waveform: Waveform,
        sample_rate: float,
        search_hz: float | None = None,
        shared: bool = False,
    ) -> None:
        sps = waveform.samples_per_symbol(sample_rate)
        rate = waveform.symbol_rate
        self.band_hz = search_band(waveform, sample_rate, search_hz)
        centre, reach = sum(self.band_hz) / 2 / rate, (self.band_hz[1] - self.band_hz[0]) / 2 / rate
        self._front = FrontEnd(sps, centre, reach)
        self._working_rate, self._symbol_rate = sample_rate / self._front.decimation, rate
        sps = self._front.sps

        self._kernel = kernel = isa.load("modem.burst.burst_kernel")
        self._layouts = [*(shape.layout for shape in SHAPES), waveform.layout]
        self._plan, filters = plan_search(waveform, sps, centre, reach), plan_filters(sps)
        self.detector = kernel.Detector(
            self._plan, filters, 1 - 2.0 * waveform.sync_bits, PREAMBLES[0]
        )
        self.synchroniser = kernel.Synchroniser(
            filters,
            [*_compiled_shapes(kernel), kernel.CompiledLayout(self._layouts[-1])],
            [_MIN_PREAMBLES[shape.mode] for shape in SHAPES],
        )
        self._detections = np.zeros(_BATCH_FRAMES, Detection)
        self._llrs = np.empty(_BATCH_BITS + MAX_CODEWORD, np.float32)
        self._points = np.empty((_BATCH_FRAMES, CONSTELLATION_POINTS), np.complex64)
        outputs = self._detections, self._llrs, self._points
        self._has_room, self._shared = reach > _ROOM_FOR_OTHERS, shared
        self._queue = kernel.CandidateQueue(
            self.detector, self.synchroniser, self._has_room, shared, *outputs
        )
        # The last sure frame's carrier in cycles per sample, and the signal since then.
        self._sample_rate, self._last_carrier, self._silent_s = sample_rate, 0.0, math.inf

        longest = self.synchroniser.after(max(map(len, self._layouts)))
        self._history = self.detector.before + self.synchroniser.before + 2 * self._plan.hop
        self._lookahead = self.detector.after + longest
        # The search may return to a frame after a gap and a false frame, and then look back by one.
        self._kept_samples = self._history + 3 * longest + math.ceil(_MAX_GAP * sps)
        self._front.start(self._history, self._kept_samples)

    def process(self, samples: ArrayLike, hurried: bool = False) -> Iterator[DemodulatedFrames]:
        """Yield the frames that these (count,) complex samples complete.

        `hurried` saves time under overload: it equalises only the frames that would fail otherwise.
        Unless the band is `shared`, it then also searches only near the sender that it last heard.
        """
        samples = as_iq(samples)
        if hurried or self.synchroniser.hurried:
            self._set_hurried(hurried)
        self._silent_s += len(samples) / self._sample_rate
        for first in range(0, len(samples), PIECE_SAMPLES):
            self._front.take(samples[first : first + PIECE_SAMPLES])
            yield from self._advance()
        yield from self._batches()

    def flush(self) -> Iterator[DemodulatedFrames]:
        """Yield the frames that end with the stream.

        Later samples begin a new one, from index 0.
        """
        front = self._front
        front.finish()
        self._queue.stream_end = end = front.origin + len(front.samples)
        if end > 0:
            yield from self._advance()
            # Padding with the mean leaves no step where there is DC.
            mean = front.samples[-min(self._history, end) :].mean()
            front.append(np.full(self._lookahead, mean, np.complex64))
            yield from self._advance()
        yield from self._batches()
        self._queue.reset()
        front.start(self._history, self._kept_samples)

    def _set_hurried(self, hurried: bool) -> None:
        is_narrow = hurried and not self._shared
        self.synchroniser.hurried = hurried
        self._queue.has_room = self._has_room and not is_narrow
        self.detector.only_band = -1
        if is_narrow and self._silent_s < _NARROW_S:
            apart = (self._plan.centres / self._plan.size - self._last_carrier + 0.5) % 1 - 0.5
            self.detector.only_band = int(abs(apart).argmin())

    def _advance(self) -> Iterator[DemodulatedFrames]:
        """Run the kernel as far as the samples allow."""
        front, queue = self._front, self._queue
        while (event := queue.advance(floats(front.samples), front.origin)) != Event.NEEDS_SAMPLES:
            if event == Event.OUTPUT_FULL:
                yield from self._batches()
            else:
                start = max(queue.window - self._plan.lookback, 0)
                if not front.cancel(queue.carrier, start, queue.window + self._plan.window):
                    self.detector.seeks_carriers_from = queue.window + 1

    def _batches(self) -> Iterator[DemodulatedFrames]:
        """Empty the queue's output, with a batch for each run of frames of one layout."""
        queue, decimation = self._queue, self._front.decimation
        if not queue.rows:
            return
        found, queue.rows, queue.llr_count = self._detections[: queue.rows], 0, 0
        if found["log_odds"][-1] >= self._kernel.SURE_LOG_ODDS:
            self._last_carrier, self._silent_s = float(found["frequency"][-1]), 0.0
        first = bits = 0
        for number, run in groupby(found["layout"].tobytes()):
            count, n = len(list(run)), len(self._layouts[number].scrambler)
            rows = found[first : first + count]
            yield DemodulatedFrames(
                llrs=self._llrs[bits : bits + count * n].reshape(count, n).copy(),
                points=self._points[first : first + count].copy(),
                start=rows["start"] * decimation,
                end=rows["end"] * decimation,
                offset_hz=rows["frequency"] * self._working_rate,
                drift_hz_per_s=rows["drift"] * self._symbol_rate**2,
                esn0_db=rows["esn0_db"].copy(),
                sync_quality=rows["sync_quality"].copy(),
                level_dbfs=rows["level_dbfs"].copy(),
                is_sure=rows["log_odds"] >= self._kernel.SURE_LOG_ODDS,
                distortions=rows["distortions"].copy(),
                shape=None if number == FORMAT_0_LAYOUT else SHAPES[number],
            )
            first, bits = first + count, bits + count * n


@cache
def _compiled_shapes(kernel: Any) -> list[Any]:
    return [kernel.CompiledLayout(shape.layout) for shape in SHAPES]


def search_band(
    waveform: Waveform, sample_rate: float, search_hz: float | None
) -> tuple[float, float]:
    """The lowest and highest carrier offset to search, in Hz, within the sampled band."""
    widest = MAX_SEARCH_SYMBOL_RATES * waveform.symbol_rate
    if search_hz is None:
        search_hz = min(max(DEFAULT_SEARCH_HZ, waveform.symbol_rate / 2), widest)
    reach, spare = checks.real("search_hz", search_hz, 0, widest), waveform.spare_hz(sample_rate)
    return max(waveform.offset_hz - reach, -spare), min(waveform.offset_hz + reach, spare)
