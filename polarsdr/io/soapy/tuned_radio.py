"""A radio set up as the user asked, which can be opened again after it was unplugged."""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from typing import Any

from polarsdr.base import checks
from polarsdr.io.soapy.device import (
    Device,
    DeviceChannel,
    Ranges,
    Stream,
    describe_ranges,
    device_arguments,
    find_devices,
    format_arguments,
    no_device_message,
    parse_arguments,
    with_suffix,
)
from polarsdr.io.soapy.drivers import Driver, driver_of
from polarsdr.io.soapy.library import RX, TX, RadioError, reload_module
from polarsdr.io.soapy.settings import RadioSettings

MIN_BUFFER_SAMPLES = 256  # below which the cost of each read would dominate

_REOPEN_INTERVAL_S = 0.25
# A transmitter refuses to start if it tunes further off than the larger of these.
_MAX_TX_ERROR_HZ, _MAX_TX_ERROR_SHARE = 1e3, 1e-5
# The rounding of a setting that passes without a warning.
_RATE_ROUNDING_SHARE, _FREQUENCY_ROUNDING_HZ = 1e-6, 10
_PPM_ROUNDING, _GAIN_ROUNDING_DB = 0.01, 0.05
_IDENTITY_KEYS = ("driver", "serial", "remote:driver")


class Radio:
    """One direction of a device, set up and with its stream open.

    Drivers round what they are given, so the attributes hold the values read back, and `warn` is
    told of each difference. `buffer_s` is the wanted length of a receiver's buffers.
    `shares_device_with` is the other direction of a device that is already open, whose `close` then
    closes both.
    """

    label: str
    driver: Driver
    device: Device
    stream: Stream
    is_full_duplex: bool
    buffer_samples: int  # in one of the driver's buffers
    sample_rate: float
    frequency_hz: float
    gain_db: float | None  # None under automatic control
    clock_ppm: float  # the part of `ppm` that only the tuning corrects, and not the sample clock

    def __init__(
        self,
        settings: RadioSettings,
        direction: int,
        warn: Callable[[str], None],
        buffer_s: float | None = None,
        shares_device_with: "Radio | None" = None,
    ) -> None:
        self.settings, self._direction = settings, direction
        self._warn, self._buffer_s, self._shares_device_with = warn, buffer_s, shares_device_with
        self._arguments = device_arguments(settings.device)
        self._to_close: list[Device | Stream] = []
        self._ppm_in_driver = 0.0
        if shares_device_with:  # not every driver finds a device that is open
            self.label, self.driver = shares_device_with.label, shares_device_with.driver
            self._arguments = shares_device_with._arguments
            self._open()
            return
        found = find_devices(self._arguments)
        first = found[0] if found else {}
        self.label = first.get("label") or format_arguments(first or self._arguments)
        if len(found) > 1:
            warn(f"{len(found)} radios found: using {self.label}. Choose with --device")
        if not found and "driver" not in self._arguments:
            raise ValueError(no_device_message(self._arguments))
        # After an unplugging, wait for this very radio.
        self._arguments |= {key: first[key] for key in _IDENTITY_KEYS if key in first}
        self.driver = driver_of(self._arguments)
        try:
            self._open()
        except RadioError as error:
            # Some drivers cannot search, and open what they are pointed at all the same.
            if not found:
                raise ValueError(
                    f"{no_device_message(self._arguments)}. SoapySDR says: {error}"
                ) from None
            if extras := self._refused_arguments(first):
                raise ValueError(f"{self.label} refuses {extras} in --device ({error})") from None
            raise RadioError(
                f"cannot open {self.label}: {error}. Check --device, and that it is not in use. "
                f"{self.driver.opening_advice}".removesuffix(". ")
            ) from None

    def reopen(self, stop: threading.Event) -> bool:
        """Try until the radio streams again, or until `stop` is set."""
        return reopen_together([self], lambda: self.stream.activate(), stop)

    def restore(self) -> None:
        """Apply all settings again, since a half-duplex radio's directions share them."""
        self._set_rate(self._channel)
        self._set_filter(self._channel)
        self._tune(self._channel)
        self._set_gain(self._channel)

    def retune(self, frequency_hz: float) -> None:
        """Tune to another frequency."""
        self.change(frequency=frequency_hz)

    def change(self, **values: Any) -> None:
        """Change `frequency`, `ppm` or `gain`. If one is refused, all stay as they were."""
        if "gain" in values:
            values["gains"] = ""  # the overall gain replaces those of the stages
        before, wanted, steps = self.settings, replace(self.settings, **values), []
        if (wanted.frequency, wanted.ppm) != (before.frequency, before.ppm):
            self._check_frequency(wanted.frequency or 0.0)
            steps.append(self._tune)
        if "gain" in values:
            if not isinstance(wanted.gain, str | None):
                self._check_gain(wanted.gain)
            steps.append(self._set_gain)
        self.settings = wanted
        try:
            for step in steps:
                step(self._channel)
        except (RadioError, ValueError):
            self.settings = before
            for step in steps:
                step(self._channel)
            raise

    def shorten_buffers(self, buffer_s: float) -> bool:
        """Shorten a receiver's buffers, and return whether the stream restarted with a gap."""
        before = self._buffer_arguments()
        self._buffer_s = min(buffer_s, self._buffer_s or math.inf)
        if self._buffer_arguments() == before:
            return False
        self._to_close.pop().close()
        self._open_stream(self._channel)
        self.stream.activate()
        return True

    def close(self) -> None:
        """Close the streams and the device. It may be called again."""
        while self._to_close:
            self._to_close.pop().close()

    def _refused_arguments(self, found: dict[str, str]) -> str:
        """Return the user's extra device arguments, if the device opens only without them."""
        extras = {key: value for key, value in self._arguments.items() if key not in found}
        if not extras or _opens(self._arguments) or not _opens(found):
            return ""
        return format_arguments(extras)

    def _open(self) -> None:
        try:
            if self._shares_device_with:
                self.device = self._shares_device_with.device
            else:
                self.device = Device(self._arguments)
                self._to_close.append(self.device)
            self._channel = channel = self._choose_channel(self.device)
            self.is_full_duplex = channel.call("getFullDuplex")
            self.restore()
            self._open_stream(channel)
        except BaseException:
            self.close()
            raise

    def _open_stream(self, channel: DeviceChannel) -> None:
        given = self.settings.stream_args
        arguments = {**self.driver.stream_arguments, **self._buffer_arguments()}
        arguments |= parse_arguments("stream_args", given)
        with self._blaming(f"stream_args {given}") if given else nullcontext():
            self.stream = Stream(channel, arguments)
        (self._shares_device_with or self)._to_close.append(self.stream)
        self.buffer_samples = max(1, self.stream.mtu)
        if self.driver.stale_mtu and "bufflen" in arguments:
            self.buffer_samples = int(arguments["bufflen"])

    @contextmanager
    def _blaming(self, setting: str) -> Iterator[None]:
        """Turn the driver's refusal into a `ValueError` that names the setting."""
        try:
            yield
        except RadioError as error:
            raise ValueError(f"{self.label} refuses {setting} ({error})") from None

    def _choose_channel(self, device: Device) -> DeviceChannel:
        count = device.channels(self._direction)
        if not count:
            raise ValueError(
                f"{self.label} cannot {'receive' if self._direction == RX else 'transmit'}"
            )
        number = checks.integer(f"the channel of {self.label}", self.settings.channel, 0, count - 1)
        channel = DeviceChannel(device, self._direction, number)
        if self.settings.antenna is not None:
            antenna = checks.choice("antenna", self.settings.antenna, channel.names("listAntennas"))
            with self._blaming(f"--antenna {antenna}"):
                channel.call("setAntenna", antenna.encode())
        return channel

    def _set_rate(self, channel: DeviceChannel) -> None:
        ranges = channel.ranges("getSampleRateRange")
        asked = self.settings.sample_rate or self._offered_rate(ranges)
        refusal = f"{self.label} refuses --sample-rate {with_suffix(asked)}"
        offer = f"It offers {describe_ranges(ranges)}"
        is_offered = not ranges or any(low - 1 <= asked <= high + 1 for low, high in ranges)
        if not is_offered and self.driver.other_rates_work is False:
            raise ValueError(f"{refusal}. {offer}")
        try:
            channel.call("setSampleRate", asked)
        except RadioError as error:
            raise ValueError(f"{refusal} ({error}). {offer}") from None
        self.sample_rate = channel.call("getSampleRate")
        if not 0 < self.sample_rate < math.inf:
            raise RadioError(f"it reports a sample rate of {self.sample_rate}")
        if self.sample_rate == asked and not (is_offered or self.driver.other_rates_work):
            self._warn(f"{self.label} may only echo --sample-rate {with_suffix(asked)}. {offer}")
        if self.settings.sample_rate:
            self._warn_if_rounded(
                "sample rate", asked, self.sample_rate, asked * _RATE_ROUNDING_SHARE
            )

    def _set_filter(self, channel: DeviceChannel) -> None:
        bandwidth = self.settings.bandwidth
        if bandwidth is None and not self.driver.filter_follows_rate:
            bandwidth = self._filter_for_rate(channel.ranges("getBandwidthRange"))
        if bandwidth is not None:
            with self._blaming(f"a bandwidth of {with_suffix(bandwidth)}"):
                channel.call("setBandwidth", bandwidth)

    def _filter_for_rate(self, ranges: Ranges) -> float | None:
        """Return the filter bandwidth nearest to the sample rate, or None without a filter."""
        if not ranges:
            return None
        narrowest, widest = min(low for low, _ in ranges), max(high for _, high in ranges)
        if self._direction == TX and self.driver.makes_images and narrowest > self.sample_rate:
            raise ValueError(
                f"{self.label} would transmit images of the signal at this rate, since its filter "
                f"is too wide: give --sample-rate {with_suffix(narrowest)} or more"
            )
        return min(max(self.sample_rate, narrowest), widest)

    def _offered_rate(self, ranges: Ranges) -> float:
        """Return the lowest offered rate from the wanted one up, or else the highest."""
        wanted = max(self.settings.wanted_rate, self.driver.lowest_rate)
        wanted = min(wanted, self.driver.highest_rate)
        nearest = [min(max(wanted, low), high) for low, high in ranges] or [wanted]
        return min((rate for rate in nearest if rate >= wanted), default=max(nearest))

    def _check_frequency(self, asked: float) -> None:
        ranges = self._channel.ranges("getFrequencyRange")
        # An RTL-SDR that bypasses its tuner still reports the tuner's range.
        bounded = ranges and "direct_samp" not in self._arguments
        if bounded and not any(low <= asked <= high for low, high in ranges):
            raise ValueError(
                f"--frequency {with_suffix(asked)} is outside the range of {self.label}: "
                f"{describe_ranges(ranges)} Hz"
            )

    def _tune(self, channel: DeviceChannel) -> None:
        asked, ppm = self.settings.frequency or 0.0, self.settings.ppm
        self._check_frequency(asked)
        if self.settings.antenna is None and self._direction == RX and self.driver.antenna_for:
            antenna = self.driver.antenna_for(asked, channel.names("listAntennas"))
            if antenna:
                channel.call("setAntenna", antenna.encode())
        # The tuning corrects what the driver does not.
        in_driver = round(ppm) if self.driver.whole_ppm else ppm
        if not channel.call("hasFrequencyCorrection"):
            in_driver = 0
        self.clock_ppm = ppm - in_driver
        clock_ratio = 1 + self.clock_ppm * 1e-6
        with self._blaming(f"--frequency {with_suffix(asked)}"):
            channel.call("setFrequency", asked / clock_ratio, None)
        self.frequency_hz = channel.call("getFrequency") * clock_ratio
        max_error_hz = max(_MAX_TX_ERROR_HZ, asked * _MAX_TX_ERROR_SHARE)
        if self._direction == TX and not abs(self.frequency_hz - asked) <= max_error_hz:
            raise ValueError(
                f"{self.label} tuned to {with_suffix(self.frequency_hz)} Hz instead of "
                f"{with_suffix(asked)} Hz, so nothing is transmitted"
            )
        self._warn_if_rounded("frequency", asked, self.frequency_hz, _FREQUENCY_ROUNDING_HZ)
        # Last, because SoapySDR takes a CORR element for a part of the frequency: setFrequency
        # would clear the correction, and getFrequency would add it as hertz.
        if in_driver or self._ppm_in_driver:
            self._ppm_in_driver = in_driver
            with self._blaming(f"--ppm {ppm:g}"):
                channel.call("setFrequencyCorrection", in_driver)
            self._warn_if_rounded(
                "ppm correction", in_driver, channel.call("getFrequencyCorrection"), _PPM_ROUNDING
            )

    def _set_gain(self, channel: DeviceChannel) -> None:
        gain, stages = self.settings.gain, self.settings.stage_gains()
        if self._direction == RX and channel.call("hasGainMode"):
            automatic = isinstance(gain, str | None) and not stages
            channel.call("setGainMode", automatic)
            if automatic:
                self.gain_db = None
                return
        low, high = channel.gain_range()
        if isinstance(gain, str):
            if self._direction == TX:
                raise ValueError("a transmitter has no automatic gain: give --gain in dB")
            self._warn(f"{self.label} has no automatic gain, and stays at {self._gain():g} dB")
        elif gain is not None:
            self._check_gain(gain)
        # Until one is written, a radio may hold another gain than the one that its driver reports.
        default_gain = low if self._direction == TX else self._gain()
        overall = default_gain if isinstance(gain, str | None) else gain
        with self._blaming(f"--gain {overall:g}"):
            if self._direction == RX and self.driver.split_gain:
                for name, db in self.driver.split_gain(overall).items():
                    self._set_stage(name, db)
            elif low < high or overall == gain:
                reduction = self.driver.gain_is_reduction
                channel.call("setGain", low + high - overall if reduction else overall)
        if overall == gain:
            self._warn_if_rounded("gain", overall, self._gain(), _GAIN_ROUNDING_DB)
        for name, db in stages.items():
            checks.choice("gain stage", name, channel.names("listGains"))
            with self._blaming(f"the gain {name}={db:g}"):
                self._warn_if_rounded(
                    f"{name} gain", db, self._set_stage(name, db), _GAIN_ROUNDING_DB
                )
        self.gain_db = self._gain()

    def _check_gain(self, gain: float) -> None:
        low, high = self._channel.gain_range()
        if low < high:
            checks.real(f"the gain of {self.label}, in dB,", gain, low, high)

    def _set_stage(self, name: str, db: float) -> float:
        """Set one stage's gain, and return the value read back, in dB."""
        if self._direction == RX and (step := self.driver.gain_steps.get(name)):
            db -= db % step
        if name == "AMP" and self.driver.gain_with_amp:
            names = [each.encode() for each in self._channel.names("listGains") if each != name]
            others = {each: self._channel.call("getGainElement", each) for each in names}
            self._channel.call("setGain", self.driver.gain_with_amp if db > 0 else 0)
            for each, other_db in others.items():
                self._channel.call("setGainElement", each, other_db)
        self._channel.call("setGainElement", name.encode(), db)
        return self._channel.call("getGainElement", name.encode())

    def _gain(self) -> float:
        gain = self._channel.call("getGain")
        return sum(self._channel.gain_range()) - gain if self.driver.gain_is_reduction else gain

    def _buffer_arguments(self) -> dict[str, str]:
        if self._buffer_s is None or not self.driver.buffer_arguments:
            return {}
        samples = max(MIN_BUFFER_SAMPLES, int(self._buffer_s * self.sample_rate))
        sizes = self.driver.buffer_arguments(samples, self.sample_rate)
        return {key: str(value) for key, value in sizes.items()}

    def _warn_if_rounded(self, what: str, asked: float, got: float, tolerance: float) -> None:
        if not abs(got - asked) <= tolerance:
            self._warn(f"the radio set its {what} to {with_suffix(got)}, not {with_suffix(asked)}")


def reopen_together(
    radios: Sequence[Radio], start: Callable[[], None], stop: threading.Event
) -> bool:
    """Try until the radios of one device are open and `start` succeeds, or until `stop` is set."""

    def close() -> None:
        for radio in reversed(radios):
            radio.close()

    close()
    first, sample_rates = radios[0], [radio.sample_rate for radio in radios]
    if first.driver.keeps_first_search:  # a search that found nothing is not cached
        reload_module(first._arguments["driver"])
    while not stop.wait(_REOPEN_INTERVAL_S):
        try:
            for radio in radios:
                radio._open()
            start()
        except (RadioError, ValueError):
            close()
            continue
        if [radio.sample_rate for radio in radios] != sample_rates:
            raise RadioError(f"{first.label} came back with another sample rate")
        return True
    return False


def _opens(arguments: dict[str, str]) -> bool:
    try:
        Device(arguments).close()
    except RadioError:
        return False
    return True
