"""The sinks of `--output`, which alone decide whether an output is incomplete."""

import os
from typing import Any

from polarsdr.analysis.names import Mode
from polarsdr.base import checks
from polarsdr.base.settings import FileName, InputFile
from polarsdr.blocks.output_file import OutputFile, checked_overwrite
from polarsdr.blocks.packet_output import PacketOutput
from polarsdr.io.files import STANDARD_STREAM
from polarsdr.io.incomplete_note import IncompleteNote
from polarsdr.io.packets.addresses import scheme_of
from polarsdr.link.losses import MAX_GAPS, Losses, describe
from polarsdr.stream.accounts.run_accounts import was_overloaded
from polarsdr.stream.batches import DecodedFrames, Messages, Samples
from polarsdr.stream.block import Sink
from polarsdr.stream.context import Context

_GAPS_IN_ERROR = 20  # the most that the error lists; the note has more
# 5G is decoded blindly, so that a frame that fails is mostly one that was never sent.
_BLIND_MODES = (int(Mode.PBCH), int(Mode.PDCCH))


class Output(Sink):
    """The received bytes in order, to a file or a pipe. A folder or an address gets whole messages.

    A file, pipe or folder that lacks something fails the run at its end, unless `allow_loss`. Until
    a file is known to be whole, a note lies beside it. With `append`, a file keeps what it holds.
    """

    takes = DecodedFrames | Messages | Losses
    shared_counts = ("messages_dropped",)

    def __init__(
        self,
        output: FileName,
        overwrite: bool = False,
        append: bool = False,
        allow_loss: bool = False,
        curve_key: InputFile | None = None,
        curve_peer: InputFile | None = None,
    ) -> None:
        scheme = scheme_of(str(output))
        self._target: OutputFile | PacketOutput
        if scheme:
            replaces = checked_overwrite(overwrite, append)
            self._target = PacketOutput(str(output), replaces, (curve_key, curve_peer))
        else:
            self._target = OutputFile(os.fspath(output), overwrite, append)
        # A program that takes packets expects to miss some.
        self._allows_loss = checks.flag("allow_loss", allow_loss) or scheme not in (None, "folder")
        self._note: IncompleteNote | None = None
        self._losses: Losses | None = None  # a link's latest
        self._has_begun = self._has_ended = self._is_blind = False

    def open(self, context: Context) -> None:
        super().open(context)
        self._target.open(context)
        self._has_messages = context.edge.carries(Messages)
        if context.edge.carries(Losses):
            self._losses = Losses(nothing_came=True)

    def tick(self) -> None:
        if isinstance(self._target, PacketOutput):
            self._target.tend()
        elif not self._has_begun:
            self._write_note("it is still being received, or its receiver was killed")
            self._target.begin()
        self._has_begun = True

    def write(self, batch: DecodedFrames | Messages | Losses) -> None:
        if isinstance(batch, Losses):
            self._losses = batch
        elif isinstance(self._target, PacketOutput):
            if isinstance(batch, Messages):
                self._target.write(batch)
        elif isinstance(batch, Messages):
            for message in batch.flow:
                for piece in message.pieces():
                    self._target.write(piece)
        elif not self._has_messages:
            self._target.write(batch.good_bytes())
            self._is_blind = batch.rows["mode"].item(0) in _BLIND_MODES

    def flush(self) -> None:
        if isinstance(self._target, PacketOutput):
            self._target.flush()
        self._has_ended = not self.context.failed
        if self.context.stopping.is_set() and (
            waiting := self.context.summary().get("samples_waiting")
        ):
            self.context.warn(
                f"the run was stopped while at least {waiting:,} samples waited to be decoded, so "
                f"{self._target.name} ends before them: --frames ends a run at a known frame"
            )

    def close(self) -> None:
        # Not in `flush`: a failure ends every wait, and other sinks may still have readers.
        if self._has_begun:
            self._report_losses()
        self._target.close()

    def counts(self) -> dict[str, Any]:
        counts = {"bytes_written": self._target.written}
        if isinstance(self._target, PacketOutput):
            counts["messages_dropped"] = self._target.dropped
        return counts

    def _report_losses(self) -> None:
        """Withdraw the note of a whole output. Otherwise write the causes, and fail the run."""
        if not (causes := self._causes(MAX_GAPS)):
            if self._note:
                self._note.withdraw()
            return
        self._write_note("; ".join(causes))
        # A receiver that has only listened in vain knows of nothing that was sent.
        heard_nothing = self.context.live and not self.context.summary()["frames"]
        if self._has_ended and not (self._allows_loss or heard_nothing):
            listed = "; ".join(self._causes(_GAPS_IN_ERROR))
            self.context.fail(
                f"{self._target.name} is incomplete: {listed}. To accept that, give --allow-loss"
            )

    def _causes(self, max_gaps: int) -> list[str]:
        target, causes = self._target, self._causes_upstream(max_gaps)
        if isinstance(target, PacketOutput) and target.dropped:
            causes.append(f"{target.dropped:,} of the messages could not be written")
        if not self._has_ended or (isinstance(target, OutputFile) and target.is_cut_short):
            causes.append("the run ended before its last frames were written")
        return causes

    def _causes_upstream(self, max_gaps: int) -> list[str]:
        summary = self.context.summary()
        if self._losses is not None:
            whole_only = isinstance(self._target, PacketOutput)
            return describe(self._losses, whole_only, max_gaps, was_overloaded(summary))
        failed = summary["frames_shed"]
        if not self._is_blind:
            failed += summary["frames_failed"]
        losses = Losses(nothing_came=not summary["frames_ok"], frames_failed=failed)
        return describe(losses) + _lost_before_decoding(summary)

    def _write_note(self, reason: str) -> None:
        file = self._target
        if isinstance(file, PacketOutput) or file.path == STANDARD_STREAM:
            return
        try:
            if os.path.isfile(file.path):
                self._note = self._note or IncompleteNote(file.path, file.appends)
                self._note.write(reason)
        except OSError as error:
            self.context.warn(f"cannot write {error.filename or 'a note'}: {error.strerror}")


def _lost_before_decoding(summary: dict[str, Any]) -> list[str]:
    """A phrase for each kind of loss that leaves no row of telemetry."""
    phrases = {
        "samples_lost": "{:,} samples never arrived",
        "bytes_unread": "at least {:,} bytes of samples were unread when their sender left",
        "frames_cut": "{:,} of the frames broke off when their sender restarted",
        "frames_faded": "{:,} of the frames faded out, unless the sender left their slots empty",
    }
    return [phrase.format(summary[key]) for key, phrase in phrases.items() if summary.get(key)]


class SymbolOutput(Output):
    """Soft symbols as raw little-endian float32, to a file, a pipe or standard output.

    Samples that were lost leave a hole, which fails the run unless `allow_loss`.
    """

    takes = Samples  # type: ignore[assignment]

    def write(self, batch: Samples) -> None:  # type: ignore[override]
        assert isinstance(self._target, OutputFile)
        self._target.write(batch.data.astype("<f4").tobytes())

    def _causes_upstream(self, max_gaps: int) -> list[str]:
        return _lost_before_decoding(self.context.summary())
