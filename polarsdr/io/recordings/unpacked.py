"""An input whose bytes are derived from another's, such as by decompression."""

from collections.abc import Iterator

from polarsdr.io.files import Input

PIECE_BYTES = 1 << 18


class UnpackError(ValueError):
    """A recording is damaged. The message names it."""


class Unpacked(Input):
    """The bytes that `pieces` makes of another input, such as by decompressing it.

    `pieces` raises `EOFError` if its input is cut short.
    """

    def __init__(self, packed: Input, pieces: Iterator[bytes]) -> None:
        self.name, self.path, self.notes = packed.name, packed.path, packed.notes
        self._packed, self._pieces, self.size = packed, pieces, None
        self._ahead, self._piece = b"", memoryview(b"")

    def is_ready(self, timeout: float | None) -> bool:
        """Whether a read would return without waiting, within `timeout` seconds."""
        return bool(self._ahead or self._piece) or self._packed.is_ready(timeout)

    def close(self) -> None:
        """Close the underlying input."""
        self._pieces = iter(())
        self._packed.close()

    def _read(self, limit: int) -> bytes | None:
        try:
            self._piece = self._piece or memoryview(next(self._pieces))
        except StopIteration:
            return None
        except EOFError:
            note_cut_short(self)
            return None
        except UnpackError:
            raise
        except Exception as error:  # each library has errors of its own
            raise UnpackError(f"cannot unpack {self.name}: {error}") from None
        data, self._piece = self._piece[:limit], self._piece[limit:]
        return bytes(data)


def is_cut_short(file: Input) -> bool:
    """Whether a warning says already that the file ends early."""
    return any("is cut short" in note for note in file.notes)


def note_cut_short(file: Input) -> None:
    """Add the warning that the file ends early, once."""
    if not is_cut_short(file):
        file.notes.append(f"{file.name} is cut short")


def pieces_of(file: Input) -> Iterator[bytes]:
    """Iterate over the rest of the file's bytes."""
    return iter(lambda: file.read(PIECE_BYTES), None)


def verify_rest(file: Input) -> None:
    """Read an unpacked input to its end, where its checksums are."""
    if isinstance(file, Unpacked):
        for _ in pieces_of(file):
            pass
