"""Framing, sign detection and decoding for the GNU Radio blocks. It needs no GNU Radio."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from polarsdr.base import checks
from polarsdr.blocks.decoding.constant_frames import ConstantFrames, constant_payloads
from polarsdr.blocks.llrs import LlrScaler
from polarsdr.code.embedding import Code, mother_of
from polarsdr.decoders.bank import DecoderBank
from polarsdr.stream.batches import DecodedFrames

# A shorter CRC would too often pass a wrong guess at the sign or at the frames' start.
MIN_SEARCH_CRC_BITS = 16
# Each search tries the likely slips, and the next few of all other starts. On noise that costs
# about as much as a few list decodes.
_SLIPS, _LAGS_PER_SEARCH = (1, -1, 2, -2), 32

Floats = NDArray[np.float32]


class DecodedPayloads(NamedTuple):
    """A batch's payload bits, and each frame's CRC result and estimated Es/N0 in dB."""

    bits: NDArray[np.uint8]  # (frames, k)
    crc_ok: NDArray[np.bool_]
    esn0_db: Floats


class SoftDecoder:
    """Decodes soft values of any gain and either sign, and refuses constant input.

    `sign` times a value is taken as positive for a 0, until a frame passes with the other sign.
    `decoder` holds the arguments of `choose`.
    """

    def __init__(self, code: Code, sign: float | np.floating, *decoder: Any) -> None:
        self.code, self._sign = code, np.float32(sign)
        self.can_search = len(mother_of(code).checks) >= MIN_SEARCH_CRC_BITS
        self._scaler, self._constants = LlrScaler(code.n), ConstantFrames(code)
        self._constant_payloads = constant_payloads(code)
        self.choose(*decoder)

    def choose(self, variant: str, list_size: int | str, options: Mapping[str, Any] | None) -> None:
        """Set the decoder for the next frames, from any thread. A wrong value changes nothing."""
        keywords = {**(options or {}), "list_size": list_size}
        allow_constant = checks.flag("allow_constant", keywords.pop("allow_constant", False))
        bank = DecoderBank(variant, keywords)
        passes = bank.passes(self.code)
        if passes.plan.needs_sent:
            raise ValueError(f"{variant} needs to know what was sent, so it cannot be a block")
        # Compile and build everything now, so that the stream does not wait for it.
        passes.prepare(passes.ladder)
        for sizes in (passes.schedule, (1,)):
            passes.decode(np.ones((1, self.code.n), np.float32), sizes, None, None)
        self._chosen = bank, allow_constant
        self.choice: dict[str, Any] = {
            "variant": variant,
            "list_size": list_size,
            "options": options,
        }

    def decode(self, values: Floats) -> DecodedPayloads:
        """Decode (frames, n) soft values. A frame that fails is tried with the other sign too."""
        (bank, allow_constant), count = self._chosen, len(values)
        soft = self._scaler(values * self._sign, np.arange(count), np.zeros(count))
        out, is_inverted = bank.decode(self.code, soft.llrs), np.zeros(count, bool)
        if self.can_search and len(failed := np.flatnonzero(~out.crc_ok)):
            again = bank.decode(self.code, -soft.llrs[failed])
            recovered = failed[again.crc_ok]
            out.bits[recovered] = again.bits[again.crc_ok]
            out.crc_ok[recovered] = is_inverted[recovered] = True
        rows = soft.rows
        rows["crc_ok"] = out.crc_ok
        if not allow_constant:
            payloads = np.packbits(out.bits, axis=1)
            lengths = np.full(count, payloads.shape[1], np.int32)
            frames = DecodedFrames(rows, soft.arrival, soft.llrs, out.bits, payloads, lengths)
            self._constants.check(frames, None)
        good = np.flatnonzero(rows["crc_ok"])
        if len(good) and is_inverted[good[-1]]:
            self._sign = -self._sign
        return DecodedPayloads(out.bits, rows["crc_ok"], rows["esn0_db"])

    def are_codewords(self, values: Floats, sc_only: bool) -> NDArray[np.bool_]:
        """Return which (frames, n) values pass the CRC with either sign, and are not constant."""
        passes, count = self._chosen[0].passes(self.code), len(values)
        llrs = LlrScaler(self.code.n)(values, np.arange(count), np.zeros(count)).llrs
        sizes = (1,) if sc_only else passes.schedule
        out = passes.decode(np.concatenate([llrs, -llrs]), sizes, None, None)[0]
        for payload in self._constant_payloads:
            out.crc_ok[(out.bits == payload).all(axis=1)] = False
        return out.crc_ok[:count] | out.crc_ok[count:]


class TaggedFrames:
    """Cuts a frame at each tag. Frames may overlap, so a false tag within one does no harm."""

    def __init__(self, decoder: SoftDecoder) -> None:
        self._decoder, self._n = decoder, decoder.code.n
        self._buffer: Floats = np.empty(0, np.float32)
        self._starts = np.empty(0, np.int64)  # indices into the buffer

    def push(self, values: Floats, tagged: Iterable[int]) -> Iterator[DecodedPayloads]:
        """Yield the frames that these values complete. `tagged` holds indices into `values`."""
        starts = np.union1d(self._starts, np.fromiter(tagged, np.int64) + len(self._buffer))
        buffer = np.concatenate([self._buffer, values])
        whole = np.count_nonzero(starts + self._n <= len(buffer))
        first = starts[whole] if whole < len(starts) else len(buffer)
        self._buffer, self._starts = buffer[first:], starts[whole:] - first
        if whole:
            yield self._decoder.decode(sliding_window_view(buffer, self._n)[starts[:whole]])


class BackToBackFrames:
    """Cuts frames that follow each other without gaps, and resynchronises while they fail.

    For each failed frame it tries slips of up to two symbols, and 32 of all other starts in turn.
    It moves once two frames in a row pass, so it finds any start within about n / 32 frames.
    """

    def __init__(self, decoder: SoftDecoder) -> None:
        self._decoder, self._n = decoder, decoder.code.n
        # A search looks back over two frames.
        self._buffer: Floats = np.zeros(2 * self._n, np.float32)
        self._start = len(self._buffer)  # of the next frame
        self._next_lag, self._has_failed = 0, False

    def push(self, values: Floats, tagged: Iterable[int] = ()) -> Iterator[DecodedPayloads]:
        """Yield the frames that these values complete. `tagged` is ignored."""
        n, buffer = self._n, np.concatenate([self._buffer, values])
        while (count := (len(buffer) - self._start) // n) > 0:
            frames = self._decoder.decode(buffer[self._start :][: count * n].reshape(count, n))
            kept, slip = self._find_slip(buffer, frames.crc_ok)
            self._start += kept * n + slip
            if kept:
                yield DecodedPayloads._make(column[:kept] for column in frames)
        first = max(self._start - 2 * n, 0)
        self._buffer, self._start = buffer[first:], self._start - first

    def _find_slip(self, buffer: Floats, crc_ok: NDArray[np.bool_]) -> tuple[int, int]:
        """Return how many of these frames to keep, and how far the next one's start moves."""
        failed = np.concatenate([[self._has_failed], ~crc_ok])
        self._has_failed = bool(failed[-1])
        if self._decoder.can_search:
            for frame in np.flatnonzero(failed[1:] & failed[:-1]).tolist():
                if slip := self._search(buffer, self._start + frame * self._n):
                    self._has_failed = False
                    return frame, slip
        return len(crc_ok), 0

    def _search(self, buffer: Floats, start: int) -> int:
        """Return the offset from `start` at which a frame begins, within ±n/2, or else 0."""
        n, windows = self._n, sliding_window_view(buffer, self._n)
        # Looking only back, the result does not depend on how much has arrived.
        lags = np.unique(np.r_[_SLIPS, self._next_lag + np.arange(_LAGS_PER_SEARCH)] % n)
        lags = lags[(lags > 0) & (lags <= start - n)]
        self._next_lag = (self._next_lag + _LAGS_PER_SEARCH) % n
        if len(lags):
            lags = lags[self._decoder.are_codewords(windows[start - lags], sc_only=True)]
        if len(lags):
            lags = lags[self._decoder.are_codewords(windows[start - lags - n], sc_only=False)]
        if not len(lags):
            return 0
        return int(-lags[0] if lags[0] <= n // 2 else n - lags[0])
