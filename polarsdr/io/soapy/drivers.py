"""Where SoapySDR's drivers depart from its interface, as read from each one's source."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

# What a driver's own queue should hold while our reader waits for a processor.
_DRIVER_QUEUE_S = 0.5
_HACKRF_BUFFER = 131_072  # samples
_LIME_LOW_BAND_HZ = 1.5e9  # the highest frequency that is received on the input LNAL
_TV_DRIVER_ADVICE = (
    "On Linux the kernel's TV driver often holds it (USB error -6): run "
    "`sudo rmmod dvb_usb_rtl28xxu`, and blacklist that module in /etc/modprobe.d"
)


@dataclass(frozen=True)
class Driver:
    """The quirks of one driver. The defaults are the safe ones for an unknown driver."""

    #: Maps a receiver's wanted buffer size in samples, and its sample rate, to stream arguments.
    buffer_arguments: Callable[[int, float], dict[str, int]] | None = None
    #: Stream arguments that apply unless the user overrides them.
    stream_arguments: Mapping[str, str] = field(default_factory=dict)
    #: Setting the sample rate also sets the analogue filter.
    filter_follows_rate: bool = False
    #: It transmits images at multiples of the sample rate, which only that filter removes.
    makes_images: bool = False
    #: It reports its default MTU, whatever `bufflen` it was given.
    stale_mtu: bool = False
    #: The samples that it may hold back before sending, whatever its MTU and END_BURST say.
    held_samples: int = _HACKRF_BUFFER
    #: It sends only full buffers of its MTU, so filling the last one ends a burst.
    sends_whole_buffers: bool = False
    #: It sends at once on END_BURST, so a burst needs next to no padding.
    obeys_end_burst: bool = False
    #: A sample leaves at most this many seconds, plus this many buffers, after it is due.
    send_delay_s: float = 0.1
    buffers_in_flight: int = 5
    #: The buffers that have yet to leave when it reports an underflow, if that is known.
    buffers_after_underflow: float | None = None
    #: A positive result of a write that really means that a buffer was lost.
    failed_write: int | None = None
    #: Whether a rate outside its list works, if that is known. It echoes the rate in any case.
    other_rates_work: bool | None = None
    #: The default sample rate stays between these: the lowest at which its filters reject other
    #: signals, and the highest that it sustains without losing samples.
    lowest_rate: float = 0.0
    highest_rate: float = math.inf
    #: The buffers from the old frequency that it still delivers after retuning.
    buffers_kept: int = 0
    #: It truncates a frequency correction to whole ppm.
    whole_ppm: bool = False
    #: Picks the receive antenna for a frequency in Hz, from those offered.
    antenna_for: Callable[[float, list[str]], str | None] | None = None
    #: Added to the error when the device does not open.
    opening_advice: str = ""
    #: Its gain values are attenuations.
    gain_is_reduction: bool = False
    #: Splits a receiver's overall gain among its stages.
    split_gain: Callable[[float], dict[str, float]] | None = None
    #: The steps in dB to which stages round down, although the driver reports the value asked for.
    gain_steps: Mapping[str, float] = field(default_factory=dict)
    #: An overall gain that turns the stage AMP on. Setting AMP alone works only while streaming.
    gain_with_amp: float | None = None
    #: It caches its first enumeration, so it finds a replugged radio only after being reloaded.
    keeps_first_search: bool = False


def _rtlsdr_buffers(samples: int, rate: float) -> dict[str, int]:
    """`bufflen` is in bytes, two to a sample, and must be a multiple of 512."""
    samples -= samples % 256
    buffers = max(15, math.ceil(_DRIVER_QUEUE_S * rate / samples))
    return {"bufflen": 2 * samples, "buffers": buffers, "asyncBuffs": min(buffers, 64)}


def _hackrf_stages(gain_db: float) -> dict[str, float]:
    """Split the gain, since the driver's own split ignores the stages' steps and ranges."""
    amplifier = 14 if gain_db >= 104 else 0
    rest = gain_db - amplifier
    lna = min(8 * math.ceil(rest / 16), 8 * (rest // 8), 40)
    return {"LNA": lna, "VGA": min(rest - lna, 62), "AMP": amplifier}


def _airspy_stages(gain_db: float) -> dict[str, float]:
    """Split the gain evenly, since the driver's own split leaves the last stage at 0."""
    steps = round(gain_db)
    return {"LNA": (steps + 2) // 3, "MIX": steps // 3, "VGA": (steps + 1) // 3}


def _lime_antenna(frequency_hz: float, offered: list[str]) -> str | None:
    """A LimeSDR-USB starts on its low-band input. A Mini, which has no LNAL, chooses by itself."""
    if "LNAL" not in offered:
        return None
    return "LNAH" if frequency_hz > _LIME_LOW_BAND_HZ else "LNAL"


def _bladerf_buffers(samples: int, rate: float) -> dict[str, int]:
    """`buflen` must be a multiple of 1,024 samples."""
    return {"buflen": max(1024, samples - samples % 1024)}


def _bufflen_in_samples(samples: int, rate: float) -> dict[str, int]:
    return {"bufflen": samples}


DRIVERS = {
    "airspy": Driver(filter_follows_rate=True, other_rates_work=False, split_gain=_airspy_stages),
    "airspyhf": Driver(filter_follows_rate=True, other_rates_work=False),
    "bladerf": Driver(_bladerf_buffers, makes_images=True, held_samples=0),
    "hackrf": Driver(
        filter_follows_rate=True,
        other_rates_work=True,
        lowest_rate=8e6,  # as its makers advise
        sends_whole_buffers=True,
        buffers_after_underflow=3.25,  # three USB transfers, and twice the radio's own 32 KiB
        split_gain=_hackrf_stages,
        gain_steps={"LNA": 8, "VGA": 2},
        gain_with_amp=56,
    ),
    "lime": Driver(filter_follows_rate=True, held_samples=0, antenna_for=_lime_antenna),
    "plutosdr": Driver(
        _bufflen_in_samples,
        stale_mtu=True,
        held_samples=0,
        failed_write=3,
        other_rates_work=True,
        highest_rate=4e6,  # its USB carries 5 to 7 MS/s, and it reports no overflow
        buffers_kept=4,
        keeps_first_search=True,
    ),
    "polartest": Driver(
        _bufflen_in_samples,
        held_samples=0,
        obeys_end_burst=True,
        send_delay_s=0.0,
        buffers_in_flight=0,
    ),
    "rtlsdr": Driver(
        _rtlsdr_buffers,
        filter_follows_rate=True,
        highest_rate=2.4e6,
        whole_ppm=True,
        opening_advice=_TV_DRIVER_ADVICE,
    ),
    "sdrplay": Driver(filter_follows_rate=True, gain_is_reduction=True),
    "uhd": Driver(filter_follows_rate=True, held_samples=0),
}


def driver_of(arguments: Mapping[str, str]) -> Driver:
    """Return the quirks of the driver that the device arguments name.

    SoapyRemote passes settings on to the remote radio's driver, but has buffers of its own.
    """
    if arguments.get("driver") != "remote":
        return DRIVERS.get(arguments.get("driver", ""), Driver())
    remote = DRIVERS.get(arguments.get("remote:driver", ""), Driver())
    return replace(
        remote,
        stream_arguments={"remote:prot": "tcp"},  # over UDP, samples vanish unreported
        buffer_arguments=None,
        failed_write=None,
        held_samples=_HACKRF_BUFFER,
        sends_whole_buffers=False,
        obeys_end_burst=False,
        send_delay_s=Driver.send_delay_s,
        buffers_in_flight=Driver.buffers_in_flight,
        buffers_after_underflow=None,
    )
