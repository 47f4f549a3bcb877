"""libSoapySDR through ctypes, loaded on first use.

SoapySDR has no wheel, and a distribution's Python binding is invisible from a virtual environment.
ctypes releases the GIL for every call.
"""

import atexit
import ctypes
import ctypes.util
import functools
import logging
import os
import sys
from collections.abc import Iterator
from ctypes import (
    POINTER,
    c_bool,
    c_char_p,
    c_double,
    c_int,
    c_long,
    c_longlong,
    c_size_t,
    c_void_p,
)
from pathlib import Path
from typing import Any

from polarsdr.base.terminal import printable

ABI = "0.8"
LIBRARY_VARIABLE = "POLARSDR_SOAPY_LIBRARY"
if sys.platform == "darwin":
    _INSTALL_COMMAND = "brew install soapysdr soapyrtlsdr"
elif "CONDA_PREFIX" in os.environ:
    _INSTALL_COMMAND = "conda install -c conda-forge soapysdr soapysdr-module-rtlsdr"
else:
    _INSTALL_COMMAND = (
        "sudo apt-get install --no-install-recommends libsoapysdr0.8 soapysdr0.8-module-rtlsdr"
    )
INSTALL_HINT = f"{_INSTALL_COMMAND} (or the module for your radio)"

TX, RX = 0, 1
END_BURST = 1 << 1
TIMEOUT, STREAM_ERROR, CORRUPTION, OVERFLOW, NOT_SUPPORTED, TIME_ERROR, UNDERFLOW = range(
    -1, -8, -1
)


class RadioError(OSError):
    """A call that the driver refused, or in which it failed."""


class Range(ctypes.Structure):
    """The C struct SoapySDRRange."""

    _fields_ = (("minimum", c_double), ("maximum", c_double), ("step", c_double))


class Kwargs(ctypes.Structure):
    """The C struct SoapySDRKwargs, a map of strings."""

    _fields_ = (("size", c_size_t), ("keys", POINTER(c_char_p)), ("vals", POINTER(c_char_p)))

    @classmethod
    def of(cls, pairs: dict[str, str]) -> "Kwargs":
        """Build the struct from a dict. Python owns its memory, so the library must not free it."""
        strings = c_char_p * len(pairs)
        keys, values = map(os.fsencode, pairs), map(os.fsencode, pairs.values())
        return cls(len(pairs), strings(*keys), strings(*values))

    def pairs(self) -> dict[str, str]:
        """Copy the struct into a dict."""
        return {text(self.keys[i]): text(self.vals[i]) for i in range(self.size)}


_LogHandler = ctypes.CFUNCTYPE(None, c_int, c_char_p)
_LENGTH, _ARGS, _STRINGS = POINTER(c_size_t), POINTER(Kwargs), POINTER(c_char_p)
_CHANNEL = (c_void_p, c_int, c_size_t)  # device, direction, channel
_STREAM = (c_void_p, c_void_p)  # device, stream
_TRANSFER = (*_STREAM, POINTER(c_void_p), c_size_t, POINTER(c_int))  # buffers, samples, flags

#: The result's type, then the arguments'. A test compiles these against the library's headers.
PROTOTYPES: dict[str, tuple[Any, ...]] = {
    "SoapySDR_getABIVersion": (c_char_p,),
    "SoapySDR_errToStr": (c_char_p, c_int),
    "SoapySDR_free": (None, c_void_p),
    "SoapySDR_listModules": (_STRINGS, _LENGTH),
    "SoapySDR_listSearchPaths": (_STRINGS, _LENGTH),
    "SoapySDR_loadModule": (c_void_p, c_char_p),
    "SoapySDR_unloadModule": (c_void_p, c_char_p),
    "SoapySDR_registerLogHandler": (None, _LogHandler),
    "SoapySDRStrings_clear": (None, POINTER(_STRINGS), c_size_t),
    "SoapySDRKwargsList_clear": (None, _ARGS, c_size_t),
    "SoapySDRDevice_lastStatus": (c_int,),
    "SoapySDRDevice_lastError": (c_char_p,),
    "SoapySDRDevice_enumerate": (_ARGS, _ARGS, _LENGTH),
    "SoapySDRDevice_make": (c_void_p, _ARGS),
    "SoapySDRDevice_unmake": (c_int, c_void_p),
    "SoapySDRDevice_getNumChannels": (c_size_t, c_void_p, c_int),
    "SoapySDRDevice_getFullDuplex": (c_bool, *_CHANNEL),
    "SoapySDRDevice_listAntennas": (_STRINGS, *_CHANNEL, _LENGTH),
    "SoapySDRDevice_setAntenna": (c_int, *_CHANNEL, c_char_p),
    "SoapySDRDevice_hasFrequencyCorrection": (c_bool, *_CHANNEL),
    "SoapySDRDevice_setFrequencyCorrection": (c_int, *_CHANNEL, c_double),
    "SoapySDRDevice_getFrequencyCorrection": (c_double, *_CHANNEL),
    "SoapySDRDevice_hasGainMode": (c_bool, *_CHANNEL),
    "SoapySDRDevice_setGainMode": (c_int, *_CHANNEL, c_bool),
    "SoapySDRDevice_listGains": (_STRINGS, *_CHANNEL, _LENGTH),
    "SoapySDRDevice_setGain": (c_int, *_CHANNEL, c_double),
    "SoapySDRDevice_setGainElement": (c_int, *_CHANNEL, c_char_p, c_double),
    "SoapySDRDevice_getGain": (c_double, *_CHANNEL),
    "SoapySDRDevice_getGainElement": (c_double, *_CHANNEL, c_char_p),
    "SoapySDRDevice_getGainRange": (Range, *_CHANNEL),
    "SoapySDRDevice_setFrequency": (c_int, *_CHANNEL, c_double, _ARGS),
    "SoapySDRDevice_getFrequency": (c_double, *_CHANNEL),
    "SoapySDRDevice_getFrequencyRange": (POINTER(Range), *_CHANNEL, _LENGTH),
    "SoapySDRDevice_setSampleRate": (c_int, *_CHANNEL, c_double),
    "SoapySDRDevice_getSampleRate": (c_double, *_CHANNEL),
    "SoapySDRDevice_getSampleRateRange": (POINTER(Range), *_CHANNEL, _LENGTH),
    "SoapySDRDevice_setBandwidth": (c_int, *_CHANNEL, c_double),
    "SoapySDRDevice_getBandwidthRange": (POINTER(Range), *_CHANNEL, _LENGTH),
    "SoapySDRDevice_setupStream": (c_void_p, c_void_p, c_int, c_char_p, _LENGTH, c_size_t, _ARGS),
    "SoapySDRDevice_closeStream": (c_int, *_STREAM),
    "SoapySDRDevice_getStreamMTU": (c_size_t, *_STREAM),
    "SoapySDRDevice_activateStream": (c_int, *_STREAM, c_int, c_longlong, c_size_t),
    "SoapySDRDevice_deactivateStream": (c_int, *_STREAM, c_int, c_longlong),
    "SoapySDRDevice_readStream": (c_int, *_TRANSFER, POINTER(c_longlong), c_long),
    "SoapySDRDevice_writeStream": (c_int, *_TRANSFER, c_longlong, c_long),
    "SoapySDRDevice_readStreamStatus": (
        c_int,
        *_STREAM,
        _LENGTH,
        POINTER(c_int),
        POINTER(c_longlong),
        c_long,
    ),
}

_WARNING_LEVEL = 4  # SOAPY_SDR_WARNING; lower levels are more severe


@_LogHandler
def _log(level: int, message: bytes | None) -> None:
    """Route the drivers' output to `logging`, where it cannot spoil the status line."""
    severity = logging.WARNING if level <= _WARNING_LEVEL else logging.DEBUG
    logging.getLogger("polarsdr.soapy").log(severity, "SoapySDR: %s", printable(text(message)))


@functools.cache
def load() -> ctypes.CDLL:
    """Return the library with its prototypes set. `ValueError` says how to install it."""
    library = _open_library()
    library.SoapySDR_getABIVersion.restype = c_char_p
    abi = text(library.SoapySDR_getABIVersion())
    # Builds between releases add a suffix, as in 0.8-3, for changes to the C++ API alone.
    if abi.partition("-")[0] != ABI:
        raise ValueError(f"this SoapySDR has ABI {abi}, and polarsdr needs {ABI}: {INSTALL_HINT}")
    for name, (result, *arguments) in PROTOTYPES.items():
        function = getattr(library, name)
        function.restype, function.argtypes = result, arguments
    if "SOAPY_SDR_LOG_LEVEL" not in os.environ:
        library.SoapySDR_registerLogHandler(_log)
        # A driver may log while it is unloaded, when Python is gone.
        atexit.register(library.SoapySDR_registerLogHandler, _LogHandler())
    return library


def call(name: str, *arguments: Any) -> Any:
    """Call SoapySDRDevice_<name>. An exception that the driver threw becomes a `RadioError`."""
    library = load()
    result = getattr(library, f"SoapySDRDevice_{name}")(*arguments)
    if library.SoapySDRDevice_lastStatus():
        raise RadioError(text(library.SoapySDRDevice_lastError()))
    return result


def take_strings(strings: Any, length: c_size_t) -> list[str]:
    """Copy a list that the library returned, and free it."""
    copied = [text(strings[i]) for i in range(length.value)]
    load().SoapySDRStrings_clear(strings, length)
    return copied


def modules() -> dict[str, str]:
    """Return the path of each installed driver module, by its name."""
    length = c_size_t()
    paths = take_strings(load().SoapySDR_listModules(length), length)
    return {Path(path).stem.removeprefix("lib").removesuffix("Support"): path for path in paths}


def no_modules_message() -> str:
    """Return the message for the user when `modules` finds none."""
    length = c_size_t()
    folders = ", ".join(take_strings(load().SoapySDR_listSearchPaths(length), length))
    if root := os.environ.get("SOAPY_SDR_ROOT"):
        return f"SoapySDR has no driver modules in {folders}. Unset SOAPY_SDR_ROOT, which is {root}"
    return f"SoapySDR has no driver modules in {folders}. Run: {INSTALL_HINT}"


def reload_module(driver: str) -> None:
    """Reload a driver's module, if its build allows that. None of its radios may be open."""
    library = load()
    for name, path in modules().items():
        if name.lower() == driver:
            library.SoapySDR_free(library.SoapySDR_unloadModule(os.fsencode(path)))
            library.SoapySDR_free(library.SoapySDR_loadModule(os.fsencode(path)))


def error_name(code: int) -> str:
    """Return a stream's error code in words."""
    return text(load().SoapySDR_errToStr(code)).lower().replace("_", " ")


def text(raw: bytes | None) -> str:
    """Decode a C string, which may be null or not UTF-8."""
    return (raw or b"").decode(errors="replace")


def _open_library() -> ctypes.CDLL:
    chosen = os.environ.get(LIBRARY_VARIABLE)
    problem = ""
    for name in [chosen] if chosen else _usual_names():
        try:
            library = ctypes.CDLL(name)
        except OSError as error:
            problem = problem or str(error)
            continue
        if hasattr(library, "SoapySDR_getABIVersion"):
            return library
        problem = f"{name} is another library"
    raise ValueError(
        f"SoapySDR is not installed ({problem}). Run: {INSTALL_HINT}. "
        f"If it is in an unusual place, set {LIBRARY_VARIABLE} to the library's path"
    )


def _usual_names() -> Iterator[str]:
    name = f"libSoapySDR.{ABI}.dylib" if sys.platform == "darwin" else f"libSoapySDR.so.{ABI}"
    if conda := os.environ.get("CONDA_PREFIX"):
        yield f"{conda}/lib/{name}"
    yield name
    for homebrew in ("/opt/homebrew", "/usr/local", "/home/linuxbrew/.linuxbrew"):
        yield f"{homebrew}/lib/{name}"
    if found := ctypes.util.find_library("SoapySDR"):
        yield found
