"""Finding and opening SoapySDR devices, and their streams of complex64 samples."""

import contextlib
from ctypes import c_int, c_longlong, c_size_t, c_void_p
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polarsdr.io.soapy import library
from polarsdr.io.soapy.library import Kwargs, RadioError, call

Ranges = list[tuple[float, float]]

_CLOSED = "the radio is closed"


def parse_arguments(what: str, markup: object) -> dict[str, str]:
    """Parse SoapySDR's `key=value,key=value`. `what` names the setting in an error."""
    if not isinstance(markup, str):
        raise TypeError(f"{what} must be text such as key=value,key=value, not {markup!r}")
    pairs = [item.partition("=") for item in markup.split(",") if item.strip()]
    for key, equals, _ in pairs:
        if not equals or not key.strip():
            raise ValueError(f"{what} must be key=value,key=value, not {markup!r}")
    return {key.strip(): value.strip() for key, _, value in pairs}


def device_arguments(markup: object) -> dict[str, str]:
    """Parse the value of --device, where a bare first word is the driver."""
    if isinstance(markup, str) and "=" not in (first := markup.split(",")[0]) and first.strip():
        markup = f"driver={markup}"
    return parse_arguments("device", markup)


def find_devices(arguments: dict[str, str]) -> list[dict[str, str]]:
    """Return the arguments of each matching device. Without `driver`, every module searches."""
    length = c_size_t()
    found = call("enumerate", Kwargs.of(arguments), length)
    devices = [found[i].pairs() for i in range(length.value)]
    library.load().SoapySDRKwargsList_clear(found, length)
    return devices


def no_device_message(arguments: dict[str, str]) -> str:
    """Return the message for the user when `find_devices` finds nothing."""
    modules = list(library.modules())
    matching = f" for {format_arguments(arguments)}" if arguments else ""
    if not modules:
        return f"no radio found{matching}: {library.no_modules_message()}"
    return (
        f"no radio found{matching}. Check its cable, that you may use it (udev rules), and that "
        f"its module is among those installed: {', '.join(modules)}"
    )


def format_arguments(arguments: dict[str, str]) -> str:
    """Join arguments as `key=value,key=value`."""
    return ",".join(f"{key}={value}" for key, value in arguments.items())


class Device:
    """An open SoapySDR device. `handle` is None once it is closed."""

    def __init__(self, arguments: dict[str, str]) -> None:
        self.handle: int | None = call("make", Kwargs.of(arguments))

    def channels(self, direction: int) -> int:
        """Return the number of channels in the direction `library.RX` or `library.TX`."""
        return int(call("getNumChannels", self.handle, direction))

    def close(self) -> None:
        """Close the device. It never fails, since the device may be unplugged."""
        handle, self.handle = self.handle, None
        with contextlib.suppress(RadioError):
            call("unmake", handle)


class DeviceChannel:
    """One channel of a device, in one direction."""

    def __init__(self, device: Device, direction: int, number: int) -> None:
        self.device, self.direction, self.number = device, direction, number

    def call(self, name: str, *arguments: Any) -> Any:
        """Call SoapySDRDevice_<name> for this channel, and return its result."""
        if self.device.handle is None:
            raise RadioError(_CLOSED)
        return call(name, self.device.handle, self.direction, self.number, *arguments)

    def names(self, name: str) -> list[str]:
        """Return the strings from a function such as listAntennas."""
        length = c_size_t()
        return library.take_strings(self.call(name, length), length)

    def ranges(self, name: str) -> Ranges:
        """Return the (minimum, maximum) pairs from a function such as getFrequencyRange."""
        length = c_size_t()
        found = self.call(name, length)
        ranges = [(found[i].minimum, found[i].maximum) for i in range(length.value)]
        library.load().SoapySDR_free(found)
        return ranges

    def gain_range(self) -> tuple[float, float]:
        """Return the lowest and the highest overall gain, in dB."""
        found = self.call("getGainRange")
        return found.minimum, found.maximum


class Stream:
    """A channel's stream of complex64 samples.

    Transfers return a number of samples, or one of the library's negative codes. A radio that never
    came back stays closed, so calls after `close` do not reach the driver.
    """

    def __init__(self, channel: DeviceChannel, arguments: dict[str, str]) -> None:
        device = channel.device.handle
        numbers = c_size_t(channel.number)
        stream = call(
            "setupStream", device, channel.direction, b"CF32", numbers, 1, Kwargs.of(arguments)
        )
        self._handles: tuple[int | None, ...] = device, stream
        self._library = library.load()
        self._active = False
        self.mtu = int(call("getStreamMTU", *self._handles))

    def activate(self) -> None:
        """Start the stream, or raise `RadioError`."""
        if not self._handles:
            raise RadioError(_CLOSED)
        code = call("activateStream", *self._handles, 0, 0, 0)
        if code:
            raise RadioError(f"the stream does not start: {library.error_name(code)}")
        self._active = True

    def deactivate(self) -> None:
        """Stop the stream if it runs."""
        if self._handles and self._active:
            self._active = False
            call("deactivateStream", *self._handles, 0, 0)

    def read(self, into: NDArray[np.complex64], timeout_s: float) -> int:
        """Read up to `len(into)` samples, and return their number or an error code."""
        if not self._handles:
            return library.STREAM_ERROR
        buffer, timeout_us = c_void_p(into.ctypes.data), round(timeout_s * 1e6)
        read = self._library.SoapySDRDevice_readStream
        return int(read(*self._handles, buffer, len(into), c_int(), c_longlong(), timeout_us))

    def write(self, samples: NDArray[np.complex64], ends_burst: bool, timeout_s: float) -> int:
        """Write contiguous samples, and return how many were accepted or an error code."""
        if not self._handles:
            return library.STREAM_ERROR
        buffer, timeout_us = c_void_p(samples.ctypes.data), round(timeout_s * 1e6)
        flags = c_int(library.END_BURST if ends_burst else 0)
        write = self._library.SoapySDRDevice_writeStream
        return int(write(*self._handles, buffer, len(samples), flags, 0, timeout_us))

    def status(self) -> int:
        """Return the code of a transmit stream's next event, or TIMEOUT if there is none."""
        if not self._handles:
            return library.TIMEOUT
        poll = self._library.SoapySDRDevice_readStreamStatus
        return int(poll(*self._handles, c_size_t(), c_int(), c_longlong(), 0))

    def close(self) -> None:
        """Close the stream. It never fails, since the device may be unplugged."""
        if not self._handles:
            return
        with contextlib.suppress(RadioError):
            self.deactivate()
        handles, self._handles = self._handles, ()
        with contextlib.suppress(RadioError):
            call("closeStream", *handles)


def describe_ranges(ranges: Ranges) -> str:
    """Format ranges for the user, as in `250k, 1M to 3.2M`."""
    return ", ".join(
        with_suffix(low) if low == high else f"{with_suffix(low)} to {with_suffix(high)}"
        for low, high in ranges
    )


def with_suffix(value: float) -> str:
    """Format a number with an SI prefix, as the command line takes it: 433.92M."""
    for scale, suffix in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if abs(value) >= scale:
            return f"{value / scale:.10g}{suffix}"
    return f"{value:.10g}"
