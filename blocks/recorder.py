"""Sinks that keep each frame's telemetry in a folder of Parquet files."""

import os
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from polarsdr.analysis.recording.retention import parse_keep
from polarsdr.analysis.recording.saver import Recording, describe_run
from polarsdr.analysis.recording.totals import LISTENED_KEY, TOTALS_KEY, time_listened, totals_of
from polarsdr.base import checks
from polarsdr.base.machine import describe_machine
from polarsdr.base.saving import make_folder
from polarsdr.base.settings import FileName
from polarsdr.stream.batches import DecodedFrames, RemoteRows
from polarsdr.stream.block import Sink
from polarsdr.stream.context import Context


class _FolderSink(Sink):
    """What both recorders share: the folder, its retention, and the open recordings."""

    def __init__(self, record: FileName | Path, keep: str | None = None) -> None:
        if not isinstance(record, str | os.PathLike) or not str(record):
            raise TypeError(f"record must be a folder's path, not {record!r}")
        checks.optional_module("pyarrow.parquet", "record")
        self._folder, self._keep = Path(record), parse_keep(keep)
        self._recordings: dict[str, Recording] = {}  # by the receiver's name

    def open(self, context: Context) -> None:
        super().open(context)
        make_folder(self._folder, "--record")

    def close(self) -> None:
        if self._recordings:
            while self._recordings:
                self._recordings.popitem()[1].close()
            self._warn_of_other_files()

    def _warn_of_other_files(self) -> None:
        for path in self._folder.glob("[!._]*"):
            if path.is_file() and path.suffix != ".parquet":
                self.context.warn(
                    f"{self._folder} also holds {path.name}, so pandas and pyarrow cannot open the "
                    "folder as one table: keep other files elsewhere",
                    "other files",
                )


class Recorder(_FolderSink):
    """Records the run that it is part of, into the folder `record`.

    `keep` bounds the folder by deleting its oldest files: an age such as 30d, a size such as 2GB,
    or both as 30d,2GB. The least is 1s or 4MB. It covers all runs in the folder, and neither counts
    nor deletes a file that the recorder did not name.

    A stalled disk holds up the receiver only once it is half a million rows behind. A full disk
    ends the run with status 1, and what was saved stays.
    """

    takes = DecodedFrames

    def open(self, context: Context) -> None:
        super().open(context)
        more = {**describe_machine(), "has_crc": context.edge.has_crc}
        decoder = context.edge.settings.get("decoder")
        description = describe_run(context.run, decoder, context.budget_s, context.config, more)
        self._recordings[""] = Recording(self._folder, description, context, self._keep)

    def write_rows(self, rows: NDArray[np.void]) -> None:
        self._recordings[""].add(rows)

    def close(self) -> None:
        try:
            if recording := self._recordings.get(""):
                summary = self.context.summary()
                recording.description[TOTALS_KEY] = totals_of(summary)
                recording.description[LISTENED_KEY] = time_listened(self.context, summary)
        finally:
            super().close()


class RemoteRecorder(_FolderSink):
    """Records what a `telemetry` source receives. Each run of a receiver gets its own files."""

    takes = RemoteRows

    def write(self, batch: RemoteRows) -> None:
        recordings, name = self._recordings, batch.receiver
        if name in recordings and recordings[name].description != batch.about:
            recordings.pop(name).close()
        if name not in recordings:
            recordings[name] = Recording(self._folder, batch.about, self.context, self._keep)
        recordings[name].add(batch.rows)
