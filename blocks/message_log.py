"""The sink that logs a link's messages as JSON lines."""

import json

from polarsdr.base.settings import FileName
from polarsdr.blocks.output_file import OutputFile
from polarsdr.stream.batches import Messages
from polarsdr.stream.block import Sink
from polarsdr.stream.context import Context

VERSION = 1


class MessageLog(Sink):
    """Writes a line of JSON for each whole message, to a file or for "-" to standard output.

    Each says who sent the message, when and how strongly. A message without a name also has its
    bytes in the line. The text is printable ASCII.
    """

    takes = Messages

    def __init__(
        self, log_messages: FileName, overwrite: bool = False, append: bool = False
    ) -> None:
        self._file = OutputFile(log_messages, overwrite, append)

    def open(self, context: Context) -> None:
        super().open(context)
        self._file.open(context)

    def tick(self) -> None:
        self._file.begin()

    def write(self, batch: Messages) -> None:
        for message in batch:
            line = {"version": VERSION} | message.facts()
            if message.name is None:
                line["data_hex"] = message.data.hex()
            self._file.write(json.dumps(line).encode() + b"\n")

    def close(self) -> None:
        self._file.close()
