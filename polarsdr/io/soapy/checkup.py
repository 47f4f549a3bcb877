"""Checks a radio from its library to its samples, and says what to do about each fault."""

import math
import time
from collections.abc import Iterator
from contextlib import closing
from typing import NamedTuple

import numpy as np

from polarsdr.io.soapy import library
from polarsdr.io.soapy.device import device_arguments, find_devices, none_found, with_suffix
from polarsdr.io.soapy.flow import FLOW_TOLERANCE, FlowMeter
from polarsdr.io.soapy.settings import RadioSettings
from polarsdr.io.soapy.tuned_radio import Radio
from polarsdr.modem.dsp.iq import IQ
from polarsdr.modem.dsp.level_meter import LevelMeter

_READ_S, _KEPT_SAMPLES, _MOST_READS_KEPT = 0.02, 8192, 256
_QUIET_DBFS = -70


class Finding(NamedTuple):
    check: str
    ok: bool
    detail: str
    advice: str = ""


def check_radio(settings: RadioSettings, seconds: float) -> Iterator[Finding]:
    """It only receives. It ends at the first fault that keeps the later checks from running."""
    try:
        yield Finding("library", True, f"SoapySDR {library.ABI}, as {library.load()._name}")
    except ValueError as error:
        yield Finding("library", False, "it cannot be loaded", str(error))
        return
    arguments = device_arguments(settings.device)
    if not (modules := library.modules()):
        yield Finding("module", False, "none was found", library.no_modules())
        return
    yield Finding("module", True, ", ".join(modules))
    if "driver" not in arguments and not find_devices(arguments):
        yield Finding("device", False, "none was found", none_found(arguments))
        return
    told: list[str] = []
    try:
        with closing(Radio(settings, library.RX, told.append, _READ_S)) as radio:
            radio.stream.activate()
            gain = "automatic gain" if radio.gain_db is None else f"{radio.gain_db:g} dB of gain"
            tuning = f"{radio.label} at {with_suffix(radio.frequency_hz)} Hz, with {gain}"
            yield Finding("device", True, "; ".join([tuning, *told]))
            flow, overflows, pieces = _listen(radio, seconds)
    except (ValueError, library.RadioError) as error:
        yield Finding("device", False, "it does not start", str(error))
        return
    yield _rate(radio.sample_rate, flow.rate(), overflows)
    if pieces:
        yield from _levels(np.nan_to_num(np.concatenate(pieces)))


def _listen(radio: Radio, seconds: float) -> tuple[FlowMeter, int, list[IQ]]:
    flow, overflows, pieces = FlowMeter(), 0, list[IQ]()
    buffer = np.empty(max(int(_READ_S * radio.sample_rate), 256), np.complex64)
    end = time.monotonic() + max(seconds, 10 * radio.buffer_samples / radio.sample_rate)
    while time.monotonic() < end:
        if (count := radio.stream.read(buffer, 0.1)) > 0:
            flow.note(count, time.monotonic())
            pieces = [*pieces[-_MOST_READS_KEPT:], buffer[: min(count, _KEPT_SAMPLES)].copy()]
        overflows += count == library.OVERFLOW
    return flow, overflows, pieces


def _rate(nominal: float, measured: float | None, overflows: int) -> Finding:
    if measured is None:
        advice = "Plug the radio in again, close other programs that use it, or try another cable"
        return Finding("sample rate", False, "no samples came", advice)
    rounded = with_suffix(float(f"{measured:.3g}"))
    detail = f"{rounded} measured, for {with_suffix(nominal)}; {overflows} overflows"
    advice = ""
    if measured > (1 + FLOW_TOLERANCE) * nominal:
        advice = f"The radio runs at another rate than it reports: try --sample-rate {rounded}"
    elif overflows or measured < (1 - FLOW_TOLERANCE) * nominal:
        advice = "Samples go missing: lower --sample-rate, or use a USB port without a hub"
    return Finding("sample rate", not advice, detail, advice)


def _levels(samples: IQ) -> Iterator[Finding]:
    dc, power = abs(complex(samples.mean())) ** 2, float(samples.var())
    level_db, dc_db = (10 * math.log10(max(each, 1e-20)) for each in (power, dc))
    # With so few values in use, the converter's steps are the only noise.
    is_quiet = level_db < _QUIET_DBFS or len(np.unique(samples.real)) < 4
    advice = "Raise --gain until the noise shows, and check the antenna and --antenna"
    yield Finding("level", not is_quiet, f"{level_db:.1f} dBFS", advice * is_quiet)
    meter = LevelMeter()
    meter.watch(samples)
    advice = "".join(meter.explain_clipping())
    yield Finding("clipping", not advice, f"{meter.worst_clipping:.1%} at full scale", advice)
    advice = "Tune beside the signal, and give that distance as --offset" * (dc > 10 * power)
    yield Finding("DC", not advice, f"{dc_db:.1f} dBFS", advice)
