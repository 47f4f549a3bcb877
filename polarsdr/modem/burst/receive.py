"""From a stream of IQ samples to the LLRs of the frames in it."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from polarsdr.base import checks, isa
from polarsdr.modem.burst.careful import CarefulDemodulator, Estimate, Place
from polarsdr.modem.burst.detection_layout import Detection
from polarsdr.modem.burst.front_end import PIECE_SAMPLES, FrontEnd
from polarsdr.modem.burst.search_plan import plan_search
from polarsdr.modem.burst.shapes import LONGEST_FRAME, PREAMBLE_SYMBOLS, PREAMBLES, Shape
from polarsdr.modem.burst.waveform import Waveform
from polarsdr.modem.dsp.iq import IQ, as_iq, floats
from polarsdr.modem.dsp.pulse import matched_table, slope_table

DEFAULT_SEARCH_HZ = 50e3
MAX_SEARCH_SYMBOL_RATES = 1000

# A sync word's evidence is the logarithm of its odds against random data: 28 ± 4 at −1 dB.
_EVIDENCE_WHERE_DUE = 6.0
_EVIDENCE_ANYWHERE = 10.0
_EVIDENCE_BEYOND_DOUBT = 20.0

_WORTH_CARE = 0.38  # the sync quality of a candidate that gets a second try
_MOST_LEADS = 32
_BATCH_BITS = 1 << 17
_POINTS = 128


@dataclass(frozen=True)
class Received:
    """Some frames, with a row or value for each."""

    llrs: NDArray[np.float32]  # (frames, n), descrambled
    points: IQ  # the codeword's first symbols, near ±1
    start: NDArray[np.float64]  # where the first symbol peaks, in samples from the stream's start
    end: NDArray[np.float64]  # where the last does
    offset_hz: NDArray[np.float64]  # of the carrier at the frame's middle, from the band's centre
    esn0_db: NDArray[np.float32]
    sync_quality: NDArray[np.float32]  # the share of the sync symbols' energy that fits the word
    level_dbfs: NDArray[np.float32]
    shape: Shape | None  # of format 1

    def __len__(self) -> int:
        return len(self.llrs)


@dataclass
class _Lead:
    """A place at which a frame may be. It can be tried when the samples reach `ready`."""

    ready: int
    place: Place
    is_format_1: bool
    quality: float = 0.0
    shape: Shape | None = None  # once its header has been read


class FrameReceiver:
    """Finds and demodulates frames. Its output does not depend on how the samples are cut.

    It searches until it finds a frame, and then looks only where the next is due. When none is
    there it searches again, from inside the last: that one may have been cut short, or false.
    If the band has room for others, the search goes on beside format 1, and with `shared` beside
    format 0 too.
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
        self.band_hz = _search_band(waveform, sample_rate, search_hz)
        centre, reach = sum(self.band_hz) / 2 / rate, (self.band_hz[1] - self.band_hz[0]) / 2 / rate
        self._front = FrontEnd(sps, centre, reach)
        self._sps, self._layout = self._front.sps, waveform.layout
        self._working_rate = sample_rate / self._front.decimation

        self._kernel = kernel = isa.load("modem.burst.burst_kernel")
        matched, sync = matched_table(self._sps), 1 - 2.0 * waveform.sync_bits
        self._plan = plan_search(waveform, self._sps, centre, reach)
        self._has_room = reach > 0.6
        self._shared = shared and self._has_room
        self._scanner = kernel.Scanner(self._plan, matched, sync, PREAMBLES[0])
        self._demodulator = kernel.Demodulator(
            self._sps,
            matched,
            slope_table(self._sps),
            sync,
            self._layout.scrambler,
            (_EVIDENCE_WHERE_DUE, _EVIDENCE_ANYWHERE, _EVIDENCE_BEYOND_DOUBT),
        )
        self._careful = careful = CarefulDemodulator(self._sps)

        self._after = max(self._demodulator.after, careful.after(len(self._layout)))
        self._history = self._scanner.before + careful.before + 2 * self._plan.hop
        self._patience = self._history + max(3 * self._after, 2 * careful.after(LONGEST_FRAME + 99))
        self._detections = np.zeros(_BATCH_BITS // waveform.n, Detection)
        self._llrs = np.empty((len(self._detections), waveform.n), np.float32)
        self._points = np.empty((len(self._detections), _POINTS), np.complex64)
        self.surely_synchronised = False  # other BPSK passes for a doubtful frame now and then
        self._reset()

    def process(self, samples: ArrayLike) -> Iterator[Received]:
        """The frames that these samples complete."""
        samples = as_iq(samples)
        for first in range(0, len(samples), PIECE_SAMPLES):
            self._front.take(samples[first : first + PIECE_SAMPLES])
            yield from self._advance()
        yield from self._batches()

    def flush(self) -> Iterator[Received]:
        """The frames that end with the stream. Samples after this begin a new one, from index 0."""
        front = self._front
        front.finish()
        self._stream_end: float = (end := front.origin + len(front.samples))
        if end > 0:
            yield from self._advance()
            # Padding with the mean leaves no step where there is DC.
            mean = front.samples[-min(self._history, end) :].mean()
            front.append(np.full(self._patience, mean, np.complex64))
            yield from self._advance()
        yield from self._batches()
        self._reset()

    def _reset(self) -> None:
        self._front.start(self._history, self._patience)
        self._rows = 0
        self._estimates: list[Estimate] = []  # of format 1, all of one shape
        self._shape: Shape | None = None
        self._demodulator.locked = False
        self._scanner.reset()
        self._window = 0  # the start of the next one to search
        self._leads: list[_Lead] = []
        self._tried: deque[tuple[int, bool]] = deque(maxlen=64)  # anchors that need no second try
        self._earliest = -math.ceil(2 * self._sps)  # where a frame can start
        self._stream_end = math.inf
        self._overlap = (-math.inf, 0.0)  # a frame that starts before here needs this evidence

    def _last_start(self, symbols: int) -> float:
        """A frame that lacks a few symbols may still decode. One that lacks more is no frame."""
        return self._stream_end - 0.98 * symbols * self._sps

    def _advance(self) -> Iterator[Received]:
        """Do all that the samples so far allow, in the order in which they came to allow it."""
        front, demodulator = self._front, self._demodulator
        samples, end = floats(front.samples), front.origin + len(front.samples)
        while True:
            if self._rows == len(self._detections):
                yield from self._batches()
            if demodulator.locked:
                if demodulator.due + self._after > end:
                    return
                limits = front.origin, self._last_start(len(self._layout))
                spare = 2 * (self._after - demodulator.after)
                outputs = self._detections, self._llrs, floats(self._points), self._rows
                self._accept(demodulator.follow(samples[: len(samples) - spare], *limits, *outputs))
                continue
            lead = min(self._leads, key=lambda lead: lead.ready, default=None)
            horizon = min(end, lead.ready - 1) if lead else end
            if not (lead and self._is_busy()) and self._search(horizon):
                continue
            if not lead or lead.ready > end:
                return
            self._leads.remove(lead)
            if lead.place.anchor < self._earliest:
                continue
            if lead.is_format_1:
                yield from self._try_format_1(lead)
            else:
                yield from self._batches() if self._estimates else ()
                self._try_format_0(lead)

    def _is_busy(self) -> bool:
        return not self._has_room or not (self._shared or any(lead.shape for lead in self._leads))

    def _search(self, horizon: int) -> bool:
        """Scan up to the next window that has candidates. False if the samples run out first."""
        front, scanner = self._front, self._scanner
        samples = floats(front.samples[: max(horizon - front.origin, 0)])
        window, found = scanner.scan(samples, front.origin, self._window, self._earliest)
        if found and found[0][3] == self._kernel.CARRIER:
            start = max(window - self._plan.lookback, 0)
            self._window = window
            if not front.cancel(found[0][1], start, window + self._plan.window):
                scanner.seeks_carriers_from = window + 1
            return True
        self._window = window + self._plan.hop if found else window
        near = 2 * self._sps
        # A strong frame also shows faintly at other frequencies, such as its mirror image's.
        for offset, frequency, _, kind, quality in sorted(found, key=lambda each: -each[2]):
            place = Place(window + math.floor(offset), offset % 1, self._sps, frequency)
            is_format_1 = kind == self._kernel.FORMAT_1
            others = [(lead.place.anchor, lead.is_format_1) for lead in self._leads]
            others += self._tried
            is_new = not any(
                abs(at - place.anchor) < near and is_format_1 == same for at, same in others
            )
            if is_new and len(self._leads) < _MOST_LEADS:
                needs = self._careful.after(PREAMBLE_SYMBOLS) if is_format_1 else self._after
                self._leads.append(_Lead(place.anchor + needs, place, is_format_1, quality))
        return bool(found)

    def _try_format_0(self, lead: _Lead) -> None:
        front, place, demodulator = self._front, lead.place, self._demodulator
        if place.anchor > self._last_start(len(self._layout)):
            return
        until, evidence = self._overlap
        needed = evidence if place.anchor < until else _EVIDENCE_ANYWHERE
        where = front.origin, place.anchor, place.start, place.frequency, needed
        outputs = self._detections, self._llrs, floats(self._points), self._rows
        if demodulator.acquire(floats(front.samples), *where, *outputs) or (
            lead.quality > _WORTH_CARE and self._redo(self._rows, place)
        ):
            self._tried.append((place.anchor, False))
            self._accept(self._rows + 1)
            demodulator.locked &= not (self._shared or any(lead.shape for lead in self._leads))

    def _try_format_1(self, lead: _Lead) -> Iterator[Received]:
        front, careful, shape = self._front, self._careful, lead.shape
        if not shape:
            header = careful.read_header(front.samples, front.origin, lead.place)
            if header and lead.place.anchor <= self._last_start(header[0].frame_symbols):
                ready = lead.place.anchor + careful.after(header[0].frame_symbols)
                self._leads.append(_Lead(ready, header[1], True, shape=header[0]))
            return
        found = careful.demodulate(front.samples, front.origin, lead.place, shape.layout)
        if not found:
            return
        if self._rows or shape != self._shape or len(self._estimates) * shape.n >= _BATCH_BITS:
            yield from self._batches()
        self._shape, self.surely_synchronised = shape, True
        self._estimates.append(found)
        self._tried.append((lead.place.anchor, True))
        near, due = 2 * self._sps, found.next.anchor
        self._leads = [each for each in self._leads if abs(each.place.anchor - due) > near]
        self._leads.append(_Lead(due + careful.after(PREAMBLE_SYMBOLS), found.next, True))
        self._overlap = found.end, _EVIDENCE_BEYOND_DOUBT
        if not self._has_room:
            self._move_past(found.start)

    def _accept(self, rows: int) -> None:
        """Note that the kernel has filled the outputs up to this row."""
        if rows == self._rows:
            return
        start, end, frequency, *_, is_troubled, evidence = self._detections[rows - 1].item()
        if is_troubled:
            period = (end - start) / (len(self._layout) - 1)
            # The kernel's estimate may lie a little past the samples that it waited for.
            anchor = min(math.floor(start), self._demodulator.last_anchor)
            self._redo(rows - 1, Place(anchor, start - anchor, period, frequency))
        self._rows = rows
        self._overlap = end, min(max(evidence, _EVIDENCE_ANYWHERE), _EVIDENCE_BEYOND_DOUBT)
        if not (self._shared or any(lead.shape for lead in self._leads)):
            self._move_past(start)

    def _move_past(self, start: float) -> None:
        self._earliest = int(start + 8 * self._sps)
        self._window = max(self._window, self._earliest - self._earliest % self._plan.hop)

    def _redo(self, row: int, place: Place) -> bool:
        """Fill this row with care."""
        found = self._careful.demodulate(
            self._front.samples, self._front.origin, place, self._layout
        )
        if not found:
            return False
        self._llrs[row], self._points[row] = found.llrs, found.points
        self._detections[row] = _detection(found)
        return True

    def _batches(self) -> Iterator[Received]:
        if estimates := self._estimates:
            self._estimates = []
            found = np.array(list(map(_detection, estimates)), Detection)
            llrs, points = (
                np.array([getattr(e, key) for e in estimates]) for key in ("llrs", "points")
            )
            yield self._received(found, llrs, points, self._shape)
        if rows := self._rows:
            found, self._rows = self._detections[:rows], 0
            if not self.surely_synchronised:
                self.surely_synchronised = bool(found["evidence"].max() >= _EVIDENCE_BEYOND_DOUBT)
            yield self._received(found, self._llrs[:rows].copy(), self._points[:rows].copy(), None)

    def _received(self, found: NDArray, llrs: NDArray, points: IQ, shape: Shape | None) -> Received:
        return Received(
            llrs=llrs,
            points=points,
            start=found["start"] * self._front.decimation,
            end=found["end"] * self._front.decimation,
            offset_hz=found["frequency"] * self._working_rate,
            esn0_db=found["esn0_db"].copy(),
            sync_quality=found["sync_quality"].copy(),
            level_dbfs=found["level_dbfs"].copy(),
            shape=shape,
        )


def _detection(found: Estimate) -> tuple:
    return tuple(getattr(found, name, False) for name, *_ in Detection._fields_)


def _search_band(
    waveform: Waveform, sample_rate: float, search_hz: float | None
) -> tuple[float, float]:
    """The lowest and highest carrier to look for: those asked for that fit the band."""
    widest = MAX_SEARCH_SYMBOL_RATES * waveform.symbol_rate
    if search_hz is None:
        search_hz = min(max(DEFAULT_SEARCH_HZ, waveform.symbol_rate / 2), widest)
    reach, spare = checks.real("search_hz", search_hz, 0, widest), waveform.spare_hz(sample_rate)
    return max(waveform.offset_hz - reach, -spare), min(waveform.offset_hz + reach, spare)
