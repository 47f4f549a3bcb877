"""The block that cuts soft symbols into frames of LLRs, by the user's own sync word."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from polarsdr.blocks.demodulator import SoftSymbols
from polarsdr.blocks.llrs import LlrScaler
from polarsdr.code.embedding import Code
from polarsdr.modem.continuous.demodulate import Symbols
from polarsdr.modem.continuous.evidence import working_scrambler
from polarsdr.modem.continuous.frame_finder import FoundFrames, Framer
from polarsdr.modem.continuous.sync_word import parse_sync_word
from polarsdr.modem.dsp.scrambler import scrambling_sequence
from polarsdr.stream.batches import Change, Samples, SoftFrames
from polarsdr.stream.block import Block
from polarsdr.stream.context import Context

_KEPT_FRAMES = 8  # for trying other scramblers
_STRETCH_FRAMES = 2.5  # of unbroken signal hold a whole frame and a demodulator's start


class SyncWordFramer(Block):
    """Finds frames of `sync_word` and a codeword, which alone is scrambled. Of IQ, it takes I.

    The sync word settles the sign. `scrambler_start` gives a polynomial's first bits, as many as
    its degree; by default they are ones. Gain and noise are estimated from `window` symbols. In a
    frame's telemetry, `sample_index` is the sync word's first symbol, `sync_quality` its
    correlation from 0 to 1, and `offset_hz` the carrier in the middle of the frame.
    """

    takes, gives = Samples, SoftFrames
    hints_early = True

    def __init__(
        self,
        code: Code,
        sync_word: str | None = None,
        scrambler: str | None = None,
        scrambler_start: str | None = None,
        window: int = 16384,
    ) -> None:
        if sync_word is None:
            raise ValueError("give the word that begins each frame, such as --sync-word 1ACFFC1D")
        self._code, self._sync_word = code, sync_word
        sync_bits = parse_sync_word(sync_word)
        self._length = len(sync_bits) + code.n
        self._scrambling = scrambling_sequence(scrambler, scrambler_start, code.n)
        self._framer = Framer(code, sync_bits, self._scrambling)
        self._scaler = LlrScaler(code.n, window)
        self._latest: Samples | None = None
        self._measured = Symbols.join([])  # of the symbols that the framer holds
        self._recent = np.empty((0, code.n), np.float32)
        self._symbols = 0

    def open(self, context: Context) -> None:
        """Tell the budget how much unbroken signal a frame needs."""
        super().open(context)
        if context.sample_rate:
            context.load.stretch_s = _STRETCH_FRAMES * self._length / context.sample_rate

    def process(self, batch: Samples) -> Iterator[SoftFrames]:
        """Yield the frames that this batch completes. A gap restarts the search."""
        if self._latest is None or batch.gap or batch.index != self._latest.end:
            yield from self.flush()
            self._framer.restart(batch.index)
        self._latest = batch
        self._symbols += len(batch)
        if isinstance(batch, SoftSymbols):
            held = self._measured[-self._framer.symbols_held :]
            self._measured = Symbols.join([held, batch.measured])
        symbols = batch.data.real
        finite = np.isfinite(symbols)
        found = self._framer.process(symbols if finite.all() else np.where(finite, symbols, 0))
        yield from self._soft_frames(found, batch)

    def flush(self) -> Iterator[SoftFrames]:
        """Yield a last frame that lacks only its final few symbols."""
        if self._latest is not None:
            yield from self._soft_frames(self._framer.flush(), self._latest)
        self._latest, self._measured = None, Symbols.join([])

    def follow(self, change: Change) -> Iterator[SoftFrames]:
        """Yield the last frame before a retuning."""
        if change.retunes:
            yield from self.flush()

    def counts(self) -> dict[str, Any]:
        """The frames found without their sync word, and those that faded within a run."""
        framer = self._framer
        return {"sync_words_missed": framer.sync_words_missed, "frames_faded": framer.frames_faded}

    def hints(self, summary: dict[str, Any]) -> Iterator[str]:
        """While no frame has decoded, say whether the sync word or the scrambler is wrong."""
        if summary["frames_ok"] or not self._symbols:
            return
        if not len(self._recent):
            yield (
                f"The sync word {self._sync_word} was not found in {self._symbols:,} symbols. "
                "Check --sync-word (first bit first, as sent on the air) and the symbol rate."
            )
        elif summary["frames_failed"]:
            as_sent = np.where(self._scrambling, -self._recent, self._recent)
            name = working_scrambler(self._code, as_sent, self._scrambling)
            yield "The sync word was found, but every CRC failed. " + (
                f"The frames decode with --scrambler {name}."
                if name
                else "Check --scrambler, the code (--n, --k, --crc) and the signal's strength."
            )

    def _soft_frames(self, found: FoundFrames, batch: Samples) -> Iterator[SoftFrames]:
        if not len(found):
            return
        self._recent = np.concatenate([self._recent, found.symbols[-_KEPT_FRAMES:]])[-_KEPT_FRAMES:]
        lasts = (found.starts + self._length - 1).clip(batch.index, batch.end - 1)
        frames = self._scaler(found.symbols, found.starts.clip(0), batch.arrival_of(lasts))
        frames.rows["sync_quality"] = found.sync_quality
        if isinstance(batch, SoftSymbols):
            firsts = found.starts - (batch.end - len(self._measured))
            positions = self._measured.positions.take(firsts, mode="clip")
            frames.rows["sample_index"] = np.rint(positions).clip(0)
            middles = firsts + self._length // 2
            frames.rows["offset_hz"] = self._measured.offset_hz.take(middles, mode="clip")
        yield frames
