"""What the decoder blocks do with soft values: find the frames, their sign, and their payloads."""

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
SURE_CRC_BITS = 16
# Each search tries the likely slips, and the next few of all other starts. On noise that costs
# about as much as a few list decodes.
_SLIPS, _SWEPT_STARTS = (1, -1, 2, -2), 32

Floats = NDArray[np.float32]


class Frames(NamedTuple):
    bits: NDArray[np.uint8]  # (frames, k)
    crc_ok: NDArray[np.bool_]
    esn0_db: Floats


class SoftDecoder:
    """Decodes frames of any gain. `sign` times a value is positive for a 0, until a CRC says no."""

    def __init__(self, code: Code, sign: float | np.floating, *decoder: Any) -> None:
        self.code, self._sign = code, np.float32(sign)
        self.can_guess = len(mother_of(code).checks) >= SURE_CRC_BITS
        self._scaler, self._constants = LlrScaler(code.n), ConstantFrames(code)
        self._constant_payloads = constant_payloads(code)
        self.choose(*decoder)

    def choose(self, variant: str, list_size: int | str, options: Mapping[str, Any] | None) -> None:
        """From any thread, for the next frames. A wrong value raises, and changes nothing."""
        keywords = {**(options or {}), "list_size": list_size}
        allow_constant = checks.flag("allow_constant", keywords.pop("allow_constant", False))
        bank = DecoderBank(variant, keywords)
        passes = bank.passes(self.code)
        if passes.plan.needs_sent:
            raise ValueError(f"{variant} needs to know what was sent, so it cannot be a block")
        # Whatever must be compiled or built is so now, and not in the stream.
        passes.prepare(passes.ladder)
        for sizes in (passes.schedule, (1,)):
            passes.decode(np.ones((1, self.code.n), np.float32), sizes, None, None)
        self._chosen = bank, allow_constant
        self.choice: dict[str, Any] = {
            "variant": variant,
            "list_size": list_size,
            "options": options,
        }

    def decode(self, values: Floats) -> Frames:
        """(frames, n) soft values. A frame that fails is tried with the other sign too."""
        (bank, allow_constant), count = self._chosen, len(values)
        soft = self._scaler(values * self._sign, np.arange(count), np.zeros(count))
        out, is_inverted = bank.decode(self.code, soft.llrs), np.zeros(count, bool)
        if self.can_guess and len(failed := np.flatnonzero(~out.crc_ok)):
            again = bank.decode(self.code, -soft.llrs[failed])
            mended = failed[again.crc_ok]
            out.bits[mended] = again.bits[again.crc_ok]
            out.crc_ok[mended] = is_inverted[mended] = True
        rows = soft.rows
        rows["crc_ok"] = out.crc_ok
        if not allow_constant:
            payloads = np.packbits(out.bits, axis=1)
            lengths = np.full(count, payloads.shape[1], np.int32)
            frames = DecodedFrames(rows, soft.arrival, soft.llrs, out.bits, payloads, lengths)
            self._constants.check(frames, None)
        if is_inverted[rows["crc_ok"]][-1:].any():
            self._sign = -self._sign
        return Frames(out.bits, rows["crc_ok"], rows["esn0_db"])

    def are_codewords(self, values: Floats, is_quick: bool) -> NDArray[np.bool_]:
        """Which of these (frames, n) pass with either sign, and are not just a constant level."""
        passes, count = self._chosen[0].passes(self.code), len(values)
        llrs = LlrScaler(self.code.n)(values, np.arange(count), np.zeros(count)).llrs
        sizes = (1,) if is_quick else passes.schedule
        out = passes.decode(np.concatenate([llrs, -llrs]), sizes, None, None)[0]
        for payload in self._constant_payloads:
            out.crc_ok[(out.bits == payload).all(axis=1)] = False
        return out.crc_ok[:count] | out.crc_ok[count:]


class TaggedFrames:
    """A frame starts at each tag. So a false tag within a frame does that frame no harm."""

    def __init__(self, decoder: SoftDecoder) -> None:
        self._decoder, self._n = decoder, decoder.code.n
        self._held: Floats = np.empty(0, np.float32)
        self._starts = np.empty(0, np.int64)  # in what is held

    def push(self, values: Floats, tagged: Iterable[int]) -> Iterator[Frames]:
        """`tagged` are indices into `values`."""
        starts = np.union1d(self._starts, np.fromiter(tagged, np.int64) + len(self._held))
        held = np.concatenate([self._held, values])
        whole = np.count_nonzero(starts + self._n <= len(held))
        first = starts[whole] if whole < len(starts) else len(held)
        self._held, self._starts = held[first:], starts[whole:] - first
        if whole:
            yield self._decoder.decode(sliding_window_view(held, self._n)[starts[:whole]])


class BackToBackFrames:
    """Frames follow each other without gaps. While they fail, it looks for where they start.

    A new start counts once two frames in a row pass there.
    """

    def __init__(self, decoder: SoftDecoder) -> None:
        self._decoder, self._n = decoder, decoder.code.n
        # A search looks back over two frames.
        self._held: Floats = np.zeros(2 * self._n, np.float32)
        self._start = len(self._held)  # of the next frame
        self._swept, self._has_failed = 0, False

    def push(self, values: Floats, tagged: Iterable[int] = ()) -> Iterator[Frames]:
        n, held = self._n, np.concatenate([self._held, values])
        while (count := (len(held) - self._start) // n) > 0:
            frames = self._decoder.decode(held[self._start :][: count * n].reshape(count, n))
            kept, slip = self._find_slip(held, frames.crc_ok)
            self._start += kept * n + slip
            if kept:
                yield Frames._make(column[:kept] for column in frames)
        first = max(self._start - 2 * n, 0)
        self._held, self._start = held[first:], self._start - first

    def _find_slip(self, held: Floats, crc_ok: NDArray[np.bool_]) -> tuple[int, int]:
        """How many of these frames stand, and how far the next one's start moves."""
        failed = np.concatenate([[self._has_failed], ~crc_ok])
        self._has_failed = bool(failed[-1])
        if self._decoder.can_guess:
            for frame in np.flatnonzero(failed[1:] & failed[:-1]).tolist():
                if slip := self._search(held, self._start + frame * self._n):
                    self._has_failed = False
                    return frame, slip
        return len(crc_ok), 0

    def _search(self, held: Floats, start: int) -> int:
        """How far from `start` a frame begins, within half a frame either way; else 0."""
        n, windows = self._n, sliding_window_view(held, self._n)
        # Looking only back, the result does not depend on how much has arrived.
        backs = np.unique(np.r_[_SLIPS, self._swept + np.arange(_SWEPT_STARTS)] % n)
        backs = backs[(backs > 0) & (backs <= start - n)]
        self._swept = (self._swept + _SWEPT_STARTS) % n
        if len(backs):
            backs = backs[self._decoder.are_codewords(windows[start - backs], is_quick=True)]
        if len(backs):
            backs = backs[self._decoder.are_codewords(windows[start - backs - n], is_quick=False)]
        if not len(backs):
            return 0
        return int(-backs[0] if backs[0] <= n // 2 else n - backs[0])
