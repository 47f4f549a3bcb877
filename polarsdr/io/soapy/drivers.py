"""Where SoapySDR's drivers depart from its interface, as read from each one's source."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

# What a driver's own queue should hold while our reader waits for a processor.
_DRIVER_QUEUE_S = 0.5
_HACKRF_BUFFER = 131_072
_LIME_LOW_BAND_HZ = 1.5e9
_TV_DRIVER = (
    "On Linux the kernel's TV driver often holds it (USB error -6): run "
    "`sudo rmmod dvb_usb_rtl28xxu`, and blacklist that module in /etc/modprobe.d"
)


@dataclass(frozen=True)
class Driver:
    """The defaults are the safe ones for a driver that is not known."""

    # From a receiver's wanted samples in a buffer and its rate, to stream arguments.
    buffer_arguments: Callable[[int, float], dict[str, int]] | None = None
    stream_arguments: Mapping[str, str] = field(default_factory=dict)  # unless the user's differ
    filter_follows_rate: bool = False  # or else its analogue filter stays as it was
    makes_images: bool = False  # at multiples of the sample rate, which only that filter stops
    stale_mtu: bool = False  # it goes on reporting its default, whatever `bufflen` it was given
    # What it or a radio behind it may gather before sending, whatever its MTU and END_BURST say.
    held_samples: int = _HACKRF_BUFFER
    sends_whole_buffers: bool = False  # of its MTU, so filling the last one ends a burst
    obeys_end_burst: bool = False  # at once, so that a burst needs no padding
    # The longest from a sample's turn until it has left: so many seconds, and so many buffers.
    send_delay_s: float = 0.1
    buffers_in_flight: int = 5
    buffers_after_dry: float | None = None  # that are yet to leave when it reports an underflow
    failed_write: int | None = None  # a count that means that a buffer was lost
    # Whether a rate outside its list works. It echoes one all the same.
    other_rates_work: bool | None = None
    lowest_rate: float = 0.0  # at which its filters keep other signals out
    highest_rate: float = math.inf  # that it keeps up without losing samples
    buffers_kept: int = 0  # that it still delivers from the last frequency after retuning
    whole_ppm: bool = False  # it drops the fraction of a correction
    antenna_for: Callable[[float, list[str]], str | None] | None = None  # a receiver's frequency
    opening_advice: str = ""
    gain_is_reduction: bool = False
    split_gain: Callable[[float], dict[str, float]] | None = None  # for a receiver's stages
    gain_steps: Mapping[str, float] = field(default_factory=dict)  # to which they round unseen
    # An overall gain that turns its stage AMP on. Alone, that is only set in a running stream.
    gain_with_amp: float | None = None
    keeps_first_search: bool = False  # so it finds a replugged radio only when loaded again


def _rtlsdr_buffers(samples: int, rate: float) -> dict[str, int]:
    """In bytes, two to a sample, and a multiple of 512."""
    samples -= samples % 256
    buffers = max(15, math.ceil(_DRIVER_QUEUE_S * rate / samples))
    return {"bufflen": 2 * samples, "buffers": buffers, "asyncBuffs": min(buffers, 64)}


def _hackrf_stages(gain_db: float) -> dict[str, float]:
    """The driver's own split ignores the stages' steps, and overruns their ranges."""
    amplifier = 14 if gain_db >= 104 else 0
    rest = gain_db - amplifier
    lna = min(8 * math.ceil(rest / 16), 8 * (rest // 8), 40)
    return {"LNA": lna, "VGA": min(rest - lna, 62), "AMP": amplifier}


def _airspy_stages(gain_db: float) -> dict[str, float]:
    """The driver's own split fills one stage after the other, and starves the last."""
    steps = round(gain_db)
    return {"LNA": (steps + 2) // 3, "MIX": steps // 3, "VGA": (steps + 1) // 3}


def _lime_antenna(frequency_hz: float, offered: list[str]) -> str | None:
    """A LimeSDR-USB starts on its low-band input. A Mini, which has no LNAL, chooses by itself."""
    if "LNAL" not in offered:
        return None
    return "LNAH" if frequency_hz > _LIME_LOW_BAND_HZ else "LNAL"


def _in_samples(samples: int, rate: float) -> dict[str, int]:
    return {"bufflen": samples}


DRIVERS = {
    "airspy": Driver(filter_follows_rate=True, other_rates_work=False, split_gain=_airspy_stages),
    "airspyhf": Driver(filter_follows_rate=True, other_rates_work=False),
    "bladerf": Driver(
        lambda samples, _: {"buflen": max(1024, samples & -1024)}, makes_images=True, held_samples=0
    ),
    "hackrf": Driver(
        filter_follows_rate=True,
        other_rates_work=True,
        lowest_rate=8e6,
        sends_whole_buffers=True,
        buffers_after_dry=3.25,  # three USB transfers, and twice the radio's own 32 KiB
        split_gain=_hackrf_stages,
        gain_steps={"LNA": 8, "VGA": 2},
        gain_with_amp=56,
    ),
    "lime": Driver(filter_follows_rate=True, held_samples=0, antenna_for=_lime_antenna),
    "plutosdr": Driver(
        _in_samples,
        stale_mtu=True,
        held_samples=0,
        failed_write=3,
        other_rates_work=True,
        highest_rate=4e6,  # its USB carries 5 to 7 MS/s, and it reports no overflow
        buffers_kept=4,
        keeps_first_search=True,
    ),
    "polartest": Driver(
        _in_samples, held_samples=0, obeys_end_burst=True, send_delay_s=0.0, buffers_in_flight=0
    ),
    "rtlsdr": Driver(
        _rtlsdr_buffers,
        filter_follows_rate=True,
        highest_rate=2.4e6,
        whole_ppm=True,
        opening_advice=_TV_DRIVER,
    ),
    "sdrplay": Driver(filter_follows_rate=True, gain_is_reduction=True),
    "uhd": Driver(filter_follows_rate=True, held_samples=0),
}


def driver_of(arguments: Mapping[str, str]) -> Driver:
    """SoapyRemote passes settings on to the radio's own driver, but has buffers of its own."""
    if arguments.get("driver") != "remote":
        return DRIVERS.get(arguments.get("driver", ""), Driver())
    far = DRIVERS.get(arguments.get("remote:driver", ""), Driver())
    return replace(
        far,
        stream_arguments={"remote:prot": "tcp"},  # over UDP, samples vanish unreported
        buffer_arguments=None,
        failed_write=None,
        held_samples=_HACKRF_BUFFER,
        sends_whole_buffers=False,
        obeys_end_burst=False,
        send_delay_s=Driver.send_delay_s,
        buffers_in_flight=Driver.buffers_in_flight,
        buffers_after_dry=None,
    )
