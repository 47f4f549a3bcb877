"""The checks of `polarsdr doctor`, from SoapySDR's library to the received samples."""

import math
import time
from collections.abc import Iterator
from contextlib import closing
from typing import NamedTuple

import numpy as np

from polarsdr.io.soapy import library
from polarsdr.io.soapy.device import device_arguments, find_devices, no_device_message, with_suffix
from polarsdr.io.soapy.rate_meter import RATE_TOLERANCE, RateMeter
from polarsdr.io.soapy.settings import RadioSettings
from polarsdr.io.soapy.tuned_radio import MIN_BUFFER_SAMPLES, Radio
from polarsdr.modem.dsp.iq import IQ
from polarsdr.modem.dsp.level_meter import LevelMeter

_READ_S, _READ_TIMEOUT_S = 0.02, 0.1
_MIN_BUFFERS = 10  # that are read, so that the rate can be measured on a radio with long buffers
# The levels are measured on the start of each of the last reads, which bounds the memory.
_KEPT_SAMPLES, _KEPT_READS = 8192, 256
_QUIET_DBFS = -70  # below which the gain is taken to be too low
_MIN_DISTINCT_VALUES = 4  # with fewer, quantisation is the only noise
_MAX_DC_RATIO = 10  # of the DC's power to that of all the rest


class Finding(NamedTuple):
    """The result of one check, with the remedy if it failed."""

    check: str
    ok: bool
    detail: str
    advice: str = ""


def check_radio(settings: RadioSettings, seconds: float) -> Iterator[Finding]:
    """Receive for `seconds`, and yield a finding for each check. It never transmits.

    It stops at the first fault that keeps the later checks from running.
    """
    try:
        yield Finding("library", True, f"SoapySDR {library.ABI}, as {library.load()._name}")
    except ValueError as error:
        yield Finding("library", False, "it cannot be loaded", str(error))
        return
    arguments = device_arguments(settings.device)
    if not (modules := library.modules()):
        yield Finding("module", False, "none was found", library.no_modules_message())
        return
    yield Finding("module", True, ", ".join(modules))
    if "driver" not in arguments and not find_devices(arguments):
        yield Finding("device", False, "none was found", no_device_message(arguments))
        return
    warnings: list[str] = []
    try:
        with closing(Radio(settings, library.RX, warnings.append, _READ_S)) as radio:
            radio.stream.activate()
            gain = "automatic gain" if radio.gain_db is None else f"{radio.gain_db:g} dB of gain"
            tuning = f"{radio.label} at {with_suffix(radio.frequency_hz)} Hz, with {gain}"
            yield Finding("device", True, "; ".join([tuning, *warnings]))
            rate_meter, overflows, pieces = _listen(radio, seconds)
    except (ValueError, library.RadioError) as error:
        yield Finding("device", False, "it does not start", str(error))
        return
    yield _check_rate(radio.sample_rate, rate_meter.rate(), overflows)
    if pieces:
        yield from _check_levels(np.nan_to_num(np.concatenate(pieces)))


def _listen(radio: Radio, seconds: float) -> tuple[RateMeter, int, list[IQ]]:
    """Return the rate meter, the number of overflows, and some of the last samples."""
    rate_meter, overflows, pieces = RateMeter(), 0, list[IQ]()
    buffer = np.empty(max(int(_READ_S * radio.sample_rate), MIN_BUFFER_SAMPLES), np.complex64)
    end = time.monotonic() + max(seconds, _MIN_BUFFERS * radio.buffer_samples / radio.sample_rate)
    while time.monotonic() < end:
        if (count := radio.stream.read(buffer, _READ_TIMEOUT_S)) > 0:
            rate_meter.add(count, time.monotonic())
            pieces = [*pieces[-_KEPT_READS:], buffer[: min(count, _KEPT_SAMPLES)].copy()]
        elif count == library.OVERFLOW:
            overflows += 1
    return rate_meter, overflows, pieces


def _check_rate(nominal: float, measured: float | None, overflows: int) -> Finding:
    if measured is None:
        advice = "Plug the radio in again, close other programs that use it, or try another cable"
        return Finding("sample rate", False, "no samples came", advice)
    rounded = with_suffix(float(f"{measured:.3g}"))
    detail = f"{rounded} measured, for {with_suffix(nominal)}; {overflows} overflows"
    advice = ""
    if measured > (1 + RATE_TOLERANCE) * nominal:
        advice = f"The radio runs at another rate than it reports: try --sample-rate {rounded}"
    elif overflows or measured < (1 - RATE_TOLERANCE) * nominal:
        advice = "Samples go missing: lower --sample-rate, or use a USB port without a hub"
    return Finding("sample rate", not advice, detail, advice)


def _check_levels(samples: IQ) -> Iterator[Finding]:
    dc, power = abs(complex(samples.mean())) ** 2, float(samples.var())
    level_db, dc_db = (10 * math.log10(max(each, 1e-20)) for each in (power, dc))
    is_quiet = level_db < _QUIET_DBFS or len(np.unique(samples.real)) < _MIN_DISTINCT_VALUES
    advice = "Raise --gain until the noise shows, and check the antenna and --antenna"
    yield Finding("level", not is_quiet, f"{level_db:.1f} dBFS", advice if is_quiet else "")
    meter = LevelMeter()
    meter.watch(samples)
    advice = "".join(meter.explain_clipping())
    yield Finding("clipping", not advice, f"{meter.worst_clipping:.1%} at full scale", advice)
    advice = ""
    if dc > _MAX_DC_RATIO * power:
        advice = "Tune beside the signal, and give that distance as --offset"
    yield Finding("DC", not advice, f"{dc_db:.1f} dBFS", advice)
