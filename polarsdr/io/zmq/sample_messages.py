"""Takes messages of samples from a socket, and skips with a warning those that are not."""

from collections.abc import Callable

import zmq

from polarsdr.io.zmq.tagged_stream import MAGIC, Tags, parse_header

_INDEX_RANGE = 1 << 62  # indices wrap here, so that sums of them fit 64 signed bits

SampleMessage = tuple[memoryview, int, Tags]  # samples, first stream index, tags


class SampleMessages:
    """Parses a socket's ZeroMQ messages. `warn` takes a warning's text and its kind."""

    def __init__(
        self,
        socket: zmq.Socket,
        warn: Callable[[str, str], None],
        *,
        tagged: bool,
        sample_bytes: int,
        key: bytes,
    ) -> None:
        self.malformed = 0
        self._socket, self._warn = socket, warn
        self._tagged, self._sample_bytes, self._key = tagged, sample_bytes, key
        self._next_index = 0

    def receive(self, flags: int = 0) -> SampleMessage | None:
        """The next message, or None if it has no samples. Raises `zmq.Again` as `recv` does."""
        head = part = self._socket.recv(flags, False)
        parts = 1
        while part.more:
            part, parts = self._socket.recv(0, False), parts + 1
        if self._key and head.buffer != self._key:  # a subscription to "ch1" brings "ch10" too
            return None
        try:
            if parts > 2:
                raise ValueError("it has more parts than a key and the samples")
            samples, first, tags = self._parse(part.buffer)
        except ValueError as error:
            self.malformed += 1
            self._warn(f"skipped a message of {len(part):,} bytes: {error}", str(error)[:20])
            return None
        if not samples:
            return None
        self._next_index = first + len(samples) // self._sample_bytes
        return samples, first, tags

    def _parse(self, message: memoryview) -> SampleMessage:
        if not message:
            raise ValueError("it is empty")
        try:
            index, start, tags = (
                parse_header(message) if self._tagged else (self._next_index, 0, ())
            )
        except ValueError:
            if message[: len(MAGIC)] == MAGIC:
                raise
            raise ValueError(
                "it has no tag header. Turn on pass_tags at the sender, or for a plain stream "
                "--set source.tagged=false"
            ) from None
        if (len(message) - start) % self._sample_bytes:
            if not self._tagged and message[: len(MAGIC)] == MAGIC:
                raise ValueError("it has a tag header: --set source.tagged=true")
            raise ValueError(
                f"it does not hold whole samples of {self._sample_bytes} bytes. It was cut short, "
                "or source.sample_type is not the sender's"
            )
        return message[start:], index % _INDEX_RANGE, tags
