"""Where SoapySDR's drivers depart from its interface, as read from each one's source."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

# What a driver's own queue should hold while our reader waits for a processor.
_DRIVER_QUEUE_S = 0.5
_HACKRF_BUFFER = 131_072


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
    failed_write: int | None = None  # a count that means that a buffer was lost
    # Whether a rate outside its list works. It echoes one all the same.
    other_rates_work: bool | None = None
    highest_rate: float = math.inf  # that it keeps up without losing samples
    gain_is_reduction: bool = False
    split_gain: Callable[[float], dict[str, float]] | None = None  # for a receiver's stages
    gain_steps: Mapping[str, float] = field(default_factory=dict)  # to which they round unseen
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


def _in_samples(samples: int, rate: float) -> dict[str, int]:
    return {"bufflen": samples}


DRIVERS = {
    "airspy": Driver(filter_follows_rate=True, other_rates_work=False),
    "airspyhf": Driver(filter_follows_rate=True, other_rates_work=False),
    "bladerf": Driver(
        lambda samples, _: {"buflen": max(1024, samples & -1024)}, makes_images=True, held_samples=0
    ),
    "hackrf": Driver(
        filter_follows_rate=True,
        other_rates_work=True,
        split_gain=_hackrf_stages,
        gain_steps={"LNA": 8, "VGA": 2},
    ),
    "lime": Driver(filter_follows_rate=True, held_samples=0),
    "plutosdr": Driver(
        _in_samples,
        stale_mtu=True,
        held_samples=0,
        failed_write=3,
        other_rates_work=True,
        keeps_first_search=True,
    ),
    "polartest": Driver(_in_samples, held_samples=0),
    "rtlsdr": Driver(_rtlsdr_buffers, filter_follows_rate=True, highest_rate=2.4e6),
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
    )
