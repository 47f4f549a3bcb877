"""The base class of the radio source and the radio sink: settings, faults and reopening."""

import threading
from typing import Any, Literal

from polarsdr.base import checks
from polarsdr.base.settings import Seconds
from polarsdr.io.soapy import library
from polarsdr.io.soapy.settings import RadioSettings
from polarsdr.io.soapy.tuned_radio import Radio
from polarsdr.stream.block import Stage
from polarsdr.stream.context import Context, RunError

#: The longest wait inside the driver, so that a run stops promptly.
TIMEOUT_S = 0.1
#: The pause after a failed call: a dead device may answer at once, for ever.
ERROR_PAUSE_S = 0.005
_MAX_FAILED_REOPENS = 2  # in a row, after which no samples moved
LOWER_RATE_ADVICE = "If it keeps happening, lower --sample-rate or free a processor"


class RadioStage(Stage):
    """A stage with a SoapySDR radio, which is reopened if it stays silent for `watchdog_s`.

    Without `sample_rate`, it takes the first rate that the radio offers from `wanted_rate` up, or
    from what `symbol_rate` and `offset` need. A stream that does not start ends the run, and so
    does a radio that moves no samples after being reopened twice. Other faults are only counted.
    """

    faults: tuple[str, ...]
    _shares_device_with: Radio | None = None  # the other direction's radio

    def __init__(
        self,
        device: str = "",
        frequency: float | None = None,
        sample_rate: float | None = None,
        gain: float | Literal["auto"] | None = None,
        gains: str = "",
        antenna: str | None = None,
        channel: int = 0,
        ppm: float = 0.0,
        bandwidth: float | None = None,
        stream_args: str = "",
        watchdog_s: Seconds = 2.0,
        wanted_rate: float = 2e6,
        symbol_rate: float | None = None,
        offset: float = 0.0,
    ) -> None:
        symbol_rate = checks.real("symbol_rate", symbol_rate or 0, 0)
        needed = 2 * (abs(checks.real("offset", offset)) + symbol_rate)
        self._settings = RadioSettings(
            device,
            frequency,
            sample_rate,
            gain,
            gains,
            antenna,
            channel,
            ppm,
            bandwidth,
            stream_args,
            max(checks.real("wanted_rate", wanted_rate, 1), needed),
        )
        self._watchdog_s = checks.real("watchdog_s", watchdog_s, 0.1)
        self._radio: Radio | None = None
        self._fault_counts = dict.fromkeys(self.faults, 0)
        self._failed_reopens = 0

    def counts(self) -> dict[str, Any]:
        counts: dict[str, Any] = {f"radio_{name}": n for name, n in self._fault_counts.items()}
        if radio := self._radio:
            counts["sample_rate"], counts["frequency_hz"] = radio.sample_rate, radio.frequency_hz
            counts["gain_db"] = radio.gain_db
        return counts

    def _open_radio(self, context: Context, direction: int, buffer_s: float | None = None) -> Radio:
        self._radio = radio = Radio(
            self._settings, direction, context.warn, buffer_s, self._shares_device_with
        )
        context.sample_rate, context.frequency_hz = radio.sample_rate, radio.frequency_hz
        self._max_healthy_wait_s = TIMEOUT_S + 2 * radio.buffer_samples / radio.sample_rate
        return radio

    def _count_fault(self, name: str, message: str) -> None:
        self._fault_counts[name] += 1
        self.context.warn(message)

    def _count_fault_onset(self, code: int, silent_s: float) -> bool:
        """Count a call that moved no samples, and return whether it begins a fault.

        A fault counts once, however often the driver repeats it. Only a further failure shows that
        the radio is dead, since the first may come from this process having been suspended.
        """
        if code not in (0, library.TIMEOUT):
            self._count_fault("errors", f"the radio reported: {library.error_name(code)}")
        elif silent_s > self._max_healthy_wait_s:
            self._count_fault("timeouts", "the radio's stream paused")
        else:
            return False
        return True

    def _is_dead(self, silent_s: float) -> bool:
        return silent_s >= self._watchdog_s + self._max_healthy_wait_s

    def _reopen(self, radio: Radio, stop: threading.Event) -> bool:
        return radio.reopen(stop)

    def _reopen_if_dead(self, radio: Radio, silent_s: float, stop: threading.Event) -> bool:
        """Return whether the radio was dead. If so, wait until it is back or `stop` is set."""
        if not self._is_dead(silent_s):
            return False
        if self._failed_reopens == _MAX_FAILED_REOPENS:
            raise RunError(f"{radio.label} opens, but moves no samples. Try `polarsdr doctor`")
        self._failed_reopens += 1
        self.context.warn("the radio has stopped: was it unplugged? Waiting for it to come back")
        if self._reopen(radio, stop):
            self._count_fault("reopens", "the radio was opened again")
        return True
