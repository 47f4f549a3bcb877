"""The settings that the user asks of a radio."""

from dataclasses import dataclass

from polarsdr.base import checks
from polarsdr.io.soapy.device import device_arguments, parse_arguments

# Given a wrong one of these, drivers ignore it, never deliver, or run out of memory.
_SIZE_ARGUMENTS = ("bufflen", "buflen", "buffers")
_MAX_SIZE = 1 << 26


@dataclass(frozen=True)
class RadioSettings:
    """The validated settings of one direction. Frequencies and rates are in Hz, gains in dB."""

    device: str
    frequency: float | None
    sample_rate: float | None
    gain: float | str | None = None
    gains: str = ""
    antenna: str | None = None
    channel: int = 0
    ppm: float = 0.0
    bandwidth: float | None = None
    stream_args: str = ""
    wanted_rate: float = 2e6  # without `sample_rate`, the first offered rate from here up

    def __post_init__(self) -> None:
        if self.frequency is None:
            raise ValueError("a radio needs --frequency, such as 433.92M: there is no default")
        checks.real("frequency", self.frequency, 0, 1e12)
        if self.sample_rate is not None:
            checks.real("sample_rate", self.sample_rate, 1, 1e10)
        checks.real("wanted_rate", self.wanted_rate, 1, 1e10)
        checks.integer("channel", self.channel, 0, 1023)
        checks.real("ppm", self.ppm, -1000, 1000)
        if isinstance(self.gain, str):
            if self.gain.lower() != "auto":
                raise ValueError(f"gain must be a number of dB or auto, not {self.gain!r}")
            if self.gains:
                raise ValueError("gains sets the stages by hand, so leave out --gain auto")
        elif self.gain is not None:
            checks.real("gain", self.gain, -200, 200)
        if self.bandwidth is not None:
            checks.real("bandwidth", self.bandwidth, 1, 1e10)
        device_arguments(self.device)
        for key, text in parse_arguments("stream_args", self.stream_args).items():
            if key in _SIZE_ARGUMENTS:
                size = int(text) if text.isascii() and text.isdigit() else text
                checks.integer(f"{key} in stream_args", size, 1, _MAX_SIZE)
        self.stage_gains()

    def stage_gains(self) -> dict[str, float]:
        """Parse `gains` into the gain of each stage, in dB."""
        pairs = parse_arguments("gains", self.gains)
        try:
            return {name: checks.real(name, float(db)) for name, db in pairs.items()}
        except ValueError:
            raise ValueError(f"gains must be like LNA=16,VGA=20, not {self.gains!r}") from None
