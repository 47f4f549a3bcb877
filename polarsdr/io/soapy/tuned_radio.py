"""A radio set up as the user asked, which can be opened again after it was unplugged."""

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass

from polarsdr.base import checks
from polarsdr.io.soapy.device import (
    Channel,
    Device,
    Stream,
    describe_ranges,
    device_arguments,
    find_devices,
    format_arguments,
    none_found,
    parse_arguments,
    with_suffix,
)
from polarsdr.io.soapy.library import RX, TX, RadioError

MIN_BUFFER_SAMPLES = 256

_REOPEN_INTERVAL_S = 0.25
# What a driver's own queue should hold while our reader waits for a processor.
_DRIVER_QUEUE_S = 0.5
# Given a wrong one of these, drivers ignore it, never deliver, or run out of memory.
_SIZE_ARGUMENTS = ("bufflen", "buflen", "buffers")
_MAX_SIZE = 1 << 26


@dataclass(frozen=True)
class RadioSettings:
    device: str
    frequency: float | None
    sample_rate: float
    gain: float | str | None = None
    gains: str = ""
    antenna: str | None = None
    channel: int = 0
    ppm: float = 0.0
    bandwidth: float | None = None
    stream_args: str = ""

    def __post_init__(self) -> None:
        if self.frequency is None:
            raise ValueError("a radio needs --frequency, such as 433.92M: there is no default")
        checks.real("frequency", self.frequency, 0, 1e12)
        checks.real("sample_rate", self.sample_rate, 1, 1e10)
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
        pairs = parse_arguments("gains", self.gains)
        try:
            return {name: checks.real(name, float(db)) for name, db in pairs.items()}
        except ValueError:
            raise ValueError(f"gains must be like LNA=16,VGA=20, not {self.gains!r}") from None


class Radio:
    """Drivers round what they are given, so the attributes hold the values read back.

    `tell` hears of each difference. `buffer_s` is the wanted length of a receiver's buffers.
    """

    stream: Stream
    buffer_samples: int  # in one of the driver's buffers
    sample_rate: float
    frequency_hz: float
    gain_db: float | None  # None under automatic control

    def __init__(
        self,
        settings: RadioSettings,
        direction: int,
        tell: Callable[[str], None],
        buffer_s: float | None = None,
    ) -> None:
        self._settings, self._direction = settings, direction
        self._tell, self._buffer_s = tell, buffer_s
        self._arguments = device_arguments(settings.device)
        self._to_close: list[Device | Stream] = []
        found = find_devices(self._arguments)
        first = found[0] if found else {}
        self.label = first.get("label") or format_arguments(first or self._arguments)
        if len(found) > 1:
            tell(f"{len(found)} radios found: using {self.label}. Choose with --device")
        if not found and "driver" not in self._arguments:
            raise ValueError(none_found(self._arguments))
        # After an unplugging, wait for this very radio.
        self._arguments |= {key: first[key] for key in ("driver", "serial") if key in first}
        try:
            self._open()
        except RadioError as error:
            # Some drivers cannot search, and open what they are pointed at all the same.
            if not found:
                raise ValueError(f"{none_found(self._arguments)}. SoapySDR says: {error}") from None
            if extras := self._refused_arguments(first):
                raise ValueError(f"{self.label} refuses {extras} in --device ({error})") from None
            raise RadioError(
                f"cannot open {self.label}: {error}. Check --device, and that it is not in use"
            ) from None

    def reopen(self, stop: threading.Event) -> bool:
        """Try until the radio streams again, or until `stop` is set."""
        self.close()
        sample_rate = self.sample_rate
        while not stop.wait(_REOPEN_INTERVAL_S):
            try:
                self._open()
                self.stream.activate()
            except (RadioError, ValueError):
                self.close()
                continue
            if self.sample_rate != sample_rate:
                raise RadioError(f"{self.label} came back with another sample rate")
            return True
        return False

    def close(self) -> None:
        while self._to_close:
            self._to_close.pop().close()

    def _refused_arguments(self, found: dict[str, str]) -> str:
        """The user's arguments beyond those that the search gave, if it opens without them."""
        extras = {key: value for key, value in self._arguments.items() if key not in found}
        if not extras or _opens(self._arguments) or not _opens(found):
            return ""
        return format_arguments(extras)

    def _open(self) -> None:
        try:
            device = Device(self._arguments)
            self._to_close.append(device)
            channel = self._choose_channel(device)
            self._set_rate(channel)
            self._tune(channel)
            self._set_gain(channel)
            self._open_stream(channel)
        except BaseException:
            self.close()
            raise

    def _open_stream(self, channel: Channel) -> None:
        given = self._settings.stream_args
        arguments = self._buffer_arguments() | parse_arguments("stream_args", given)
        with self._refusal_of(f"stream_args {given}") if given else nullcontext():
            self.stream = Stream(channel, arguments)
        self._to_close.append(self.stream)
        self.buffer_samples = max(1, self.stream.mtu)
        # Older PlutoSDR drivers go on reporting their default, whatever size they were given.
        if self._arguments.get("driver") == "plutosdr" and "bufflen" in arguments:
            self.buffer_samples = int(arguments["bufflen"])

    @contextmanager
    def _refusal_of(self, setting: str) -> Iterator[None]:
        """A setting that the driver refuses is wrong input, and no failure of the radio."""
        try:
            yield
        except RadioError as error:
            raise ValueError(f"{self.label} refuses {setting} ({error})") from None

    def _choose_channel(self, device: Device) -> Channel:
        count = device.channels(self._direction)
        if not count:
            raise ValueError(
                f"{self.label} cannot {'receive' if self._direction == RX else 'transmit'}"
            )
        number = checks.integer(
            f"the channel of {self.label}", self._settings.channel, 0, count - 1
        )
        channel = Channel(device, self._direction, number)
        if self._settings.antenna is not None:
            antenna = checks.choice(
                "antenna", self._settings.antenna, channel.names("listAntennas")
            )
            with self._refusal_of(f"--antenna {antenna}"):
                channel.call("setAntenna", antenna.encode())
        return channel

    def _set_rate(self, channel: Channel) -> None:
        asked = self._settings.sample_rate
        try:
            channel.call("setSampleRate", asked)
        except RadioError as error:
            raise ValueError(
                f"{self.label} refuses --sample-rate {with_suffix(asked)} ({error}). "
                f"It offers {describe_ranges(channel.ranges('getSampleRateRange'))}"
            ) from None
        self.sample_rate = channel.call("getSampleRate")
        if not 0 < self.sample_rate < math.inf:
            raise RadioError(f"it reports a sample rate of {self.sample_rate}")
        self._tell_rounding("sample rate", asked, self.sample_rate, asked * 1e-6)
        if (bandwidth := self._settings.bandwidth) is not None:
            with self._refusal_of(f"a bandwidth of {with_suffix(bandwidth)}"):
                channel.call("setBandwidth", bandwidth)

    def _tune(self, channel: Channel) -> None:
        asked, ppm = self._settings.frequency or 0.0, self._settings.ppm
        ranges = channel.ranges("getFrequencyRange")
        # An RTL-SDR that bypasses its tuner still reports the tuner's range.
        bounded = ranges and "direct_samp" not in self._arguments
        if bounded and not any(low <= asked <= high for low, high in ranges):
            raise ValueError(
                f"--frequency {with_suffix(asked)} is outside the range of {self.label}: "
                f"{describe_ranges(ranges)} Hz"
            )
        driver_corrects = channel.call("hasFrequencyCorrection")
        crystal = 1.0 if driver_corrects else 1 + ppm * 1e-6
        with self._refusal_of(f"--frequency {with_suffix(asked)}"):
            channel.call("setFrequency", asked / crystal, None)
        self.frequency_hz = channel.call("getFrequency") * crystal
        if self._direction == TX and not abs(self.frequency_hz - asked) <= max(1e3, asked * 1e-5):
            raise ValueError(
                f"{self.label} tuned to {with_suffix(self.frequency_hz)} Hz instead of "
                f"{with_suffix(asked)} Hz, so nothing is transmitted"
            )
        self._tell_rounding("frequency", asked, self.frequency_hz, 10)
        # Last, because SoapySDR takes a CORR element for a part of the frequency: setFrequency
        # would clear the correction, and getFrequency would add it as hertz.
        if ppm and driver_corrects:
            with self._refusal_of(f"--ppm {ppm:g}"):
                channel.call("setFrequencyCorrection", ppm)
            self._tell_rounding("ppm correction", ppm, channel.call("getFrequencyCorrection"), 0.01)

    def _set_gain(self, channel: Channel) -> None:
        gain, stages = self._settings.gain, self._settings.stage_gains()
        if self._direction == RX and channel.call("hasGainMode"):
            automatic = isinstance(gain, str | None) and not stages
            channel.call("setGainMode", automatic)
            if automatic:
                self.gain_db = None
                return
        if isinstance(gain, str):
            if self._direction == TX:
                raise ValueError("a transmitter has no automatic gain: give --gain in dB")
            kept = channel.call("getGain")
            self._tell(f"{self.label} has no automatic gain, and stays at {kept:g} dB")
        elif gain is not None:
            low, high = channel.gain_range()
            if low < high:
                checks.real(f"the gain of {self.label}, in dB,", gain, low, high)
            with self._refusal_of(f"--gain {gain:g}"):
                channel.call("setGain", gain)
            self._tell_rounding("gain", gain, channel.call("getGain"), 0.05)
        for name, db in stages.items():
            stage = checks.choice("gain stage", name, channel.names("listGains")).encode()
            with self._refusal_of(f"the gain {name}={db:g}"):
                channel.call("setGainElement", stage, db)
            self._tell_rounding(f"{name} gain", db, channel.call("getGainElement", stage), 0.05)
        self.gain_db = channel.call("getGain")

    def _buffer_arguments(self) -> dict[str, str]:
        """Each driver has its own names and units. Those not known here keep their defaults."""
        if self._buffer_s is None:
            return {}
        samples = max(MIN_BUFFER_SAMPLES, int(self._buffer_s * self.sample_rate))
        match self._arguments.get("driver"):
            case "rtlsdr":  # in bytes, two to a sample, and a multiple of 512
                samples -= samples % 256
                buffers = max(15, math.ceil(_DRIVER_QUEUE_S * self.sample_rate / samples))
                sizes = {"bufflen": 2 * samples, "buffers": buffers, "asyncBuffs": min(buffers, 64)}
            case "plutosdr" | "polartest":
                sizes = {"bufflen": samples}
            case "bladerf":
                sizes = {"buflen": max(1024, samples - samples % 1024)}
            case _:
                sizes = {}
        return {key: str(value) for key, value in sizes.items()}

    def _tell_rounding(self, what: str, asked: float, got: float, tolerance: float) -> None:
        if not abs(got - asked) <= tolerance:
            self._tell(f"the radio set its {what} to {with_suffix(got)}, not {with_suffix(asked)}")


def _opens(arguments: dict[str, str]) -> bool:
    try:
        Device(arguments).close()
    except RadioError:
        return False
    return True
