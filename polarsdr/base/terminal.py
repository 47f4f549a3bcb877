"""Text from users, files and the air, made harmless for a terminal."""

from typing import Any, TextIO


def printable(text: object) -> str:
    r"""The text on one line, with each control character written out, such as \x1b."""
    if (text := str(text)).isprintable():
        return text
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def printable_lines(text: object) -> str:
    """The same, with its line breaks kept."""
    return "\n".join(map(printable, str(text).split("\n")))


class PrintableStream:
    """A text stream that writes control characters out, but for line breaks."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        self._stream.write(printable_lines(text))
        return len(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)
