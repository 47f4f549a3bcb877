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
    """SoapySDR's `key=value,key=value`."""
    if not isinstance(markup, str):
        raise TypeError(f"{what} must be text such as key=value,key=value, not {markup!r}")
    pairs = [item.partition("=") for item in markup.split(",") if item.strip()]
    for key, equals, _ in pairs:
        if not equals or not key.strip():
            raise ValueError(f"{what} must be key=value,key=value, not {markup!r}")
    return {key.strip(): value.strip() for key, _, value in pairs}


def device_arguments(markup: object) -> dict[str, str]:
    """As `parse_arguments`, where a bare first word is the driver."""
    if isinstance(markup, str) and "=" not in (first := markup.split(",")[0]) and first.strip():
        markup = f"driver={markup}"
    return parse_arguments("device", markup)


def find_devices(arguments: dict[str, str]) -> list[dict[str, str]]:
    """Without a `driver` among the arguments, every installed module searches."""
    length = c_size_t()
    found = call("enumerate", Kwargs.of(arguments), length)
    devices = [found[i].pairs() for i in range(length.value)]
    library.load().SoapySDRKwargsList_clear(found, length)
    return devices


def none_found(arguments: dict[str, str]) -> str:
    """What to tell the user when `find_devices` finds nothing."""
    modules = list(library.modules())
    matching = f" for {format_arguments(arguments)}" if arguments else ""
    if not modules:
        return f"no radio found{matching}: {library.no_modules()}"
    return (
        f"no radio found{matching}. Check its cable, that you may use it (udev rules), and that "
        f"its module is among those installed: {', '.join(modules)}"
    )


def format_arguments(arguments: dict[str, str]) -> str:
    return ",".join(f"{key}={value}" for key, value in arguments.items())


class Device:
    def __init__(self, arguments: dict[str, str]) -> None:
        self.handle: int | None = call("make", Kwargs.of(arguments))

    def channels(self, direction: int) -> int:
        return int(call("getNumChannels", self.handle, direction))

    def close(self) -> None:
        handle, self.handle = self.handle, None
        with contextlib.suppress(RadioError):
            call("unmake", handle)


class Channel:
    """One channel of a device, in one direction. `name` is always that of a C function."""

    def __init__(self, device: Device, direction: int, number: int) -> None:
        self.device, self.direction, self.number = device, direction, number

    def call(self, name: str, *arguments: Any) -> Any:
        if self.device.handle is None:
            raise RadioError(_CLOSED)
        return call(name, self.device.handle, self.direction, self.number, *arguments)

    def names(self, name: str) -> list[str]:
        length = c_size_t()
        return library.take_strings(self.call(name, length), length)

    def ranges(self, name: str) -> Ranges:
        length = c_size_t()
        found = self.call(name, length)
        ranges = [(found[i].minimum, found[i].maximum) for i in range(length.value)]
        library.load().SoapySDR_free(found)
        return ranges

    def gain_range(self) -> tuple[float, float]:
        found = self.call("getGainRange")
        return found.minimum, found.maximum


class Stream:
    """Transfers return a number of samples, or one of the library's negative codes.

    A radio that never came back stays closed, so calls after `close` must not reach the driver.
    """

    def __init__(self, channel: Channel, arguments: dict[str, str]) -> None:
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
        if not self._handles:
            raise RadioError(_CLOSED)
        code = call("activateStream", *self._handles, 0, 0, 0)
        if code:
            raise RadioError(f"the stream does not start: {library.error_name(code)}")
        self._active = True

    def deactivate(self) -> None:
        if self._handles and self._active:
            self._active = False
            call("deactivateStream", *self._handles, 0, 0)

    def read(self, into: NDArray[np.complex64], timeout_s: float) -> int:
        if not self._handles:
            return library.STREAM_ERROR
        buffer, timeout_us = c_void_p(into.ctypes.data), round(timeout_s * 1e6)
        read = self._library.SoapySDRDevice_readStream
        return int(read(*self._handles, buffer, len(into), c_int(), c_longlong(), timeout_us))

    def write(self, samples: NDArray[np.complex64], ends_burst: bool, timeout_s: float) -> int:
        if not self._handles:
            return library.STREAM_ERROR
        buffer, timeout_us = c_void_p(samples.ctypes.data), round(timeout_s * 1e6)
        flags = c_int(library.END_BURST if ends_burst else 0)
        write = self._library.SoapySDRDevice_writeStream
        return int(write(*self._handles, buffer, len(samples), flags, 0, timeout_us))

    def status(self) -> int:
        """The next event that a transmitting stream has to report, without waiting for one."""
        if not self._handles:
            return library.TIMEOUT
        poll = self._library.SoapySDRDevice_readStreamStatus
        return int(poll(*self._handles, c_size_t(), c_int(), c_longlong(), 0))

    def close(self) -> None:
        """Never fails: the device may be gone."""
        if not self._handles:
            return
        with contextlib.suppress(RadioError):
            self.deactivate()
        handles, self._handles = self._handles, ()
        with contextlib.suppress(RadioError):
            call("closeStream", *handles)


def describe_ranges(ranges: Ranges) -> str:
    return ", ".join(
        with_suffix(low) if low == high else f"{with_suffix(low)} to {with_suffix(high)}"
        for low, high in ranges
    )


def with_suffix(value: float) -> str:
    """A number as the command line takes it: 433.92M."""
    for scale, suffix in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if abs(value) >= scale:
            return f"{value / scale:.10g}{suffix}"
    return f"{value:.10g}"
