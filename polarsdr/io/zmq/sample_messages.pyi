from collections.abc import Callable

import zmq

from polarsdr.io.zmq.tagged_stream import Tags

SampleMessage = tuple[memoryview, int, Tags]

class SampleMessages:
    """Parses a socket's ZeroMQ messages. `warn` takes a warning's text and its kind."""

    malformed: int
    def __init__(
        self,
        socket: zmq.Socket,
        warn: Callable[[str, str], None],
        *,
        tagged: bool,
        sample_bytes: int,
        key: bytes,
    ) -> None: ...
    def receive(self, flags: int = 0) -> SampleMessage | None:
        """The next message, or None if it has no samples. Raises `zmq.Again` as `recv` does."""
