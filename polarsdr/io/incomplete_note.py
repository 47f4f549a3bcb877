"""A note beside an output file, for as long as that is not known to be whole."""

from pathlib import Path

_SUFFIX = ".incomplete"


class IncompleteNote:
    """The file OUTPUT.incomplete, which outlasts a crash.

    A run that `appends` keeps what an earlier run's note said. A file of that name that is no such
    note is left alone.
    """

    def __init__(self, output: str, appends: bool) -> None:
        self.path = Path(output + _SUFFIX)
        self._opening = f"{Path(output).name} is incomplete: ".encode(errors="replace")
        text = self.path.read_bytes() if self.path.exists() else None
        self._is_ours = text is None or text.startswith(self._opening)
        self.earlier = text if text and appends and self._is_ours else b""

    def write(self, reason: str) -> None:
        """Give this run's reason, in place of any that it gave before."""
        if self._is_ours:
            self.path.write_bytes(self.earlier + self._opening + f"{reason}.\n".encode())

    def withdraw(self) -> None:
        """Remove this run's reason, and the note too if it has no earlier one."""
        if self.earlier:
            self.path.write_bytes(self.earlier)
        elif self._is_ours:
            self.path.unlink(missing_ok=True)
