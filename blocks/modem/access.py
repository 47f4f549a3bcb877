"""Channel access by p-persistent CSMA, with the parameters of KISS.

A half-duplex radio is deaf while it switches back to receiving. Its modem therefore ends each burst
with a tail of filler as long as that time, and every modem stays quiet after a burst for as long as
its tail lasted. So fast and slow radios share a channel without any setting. The TX delay and the
tail are modulated, because silence would not keep other stations off the channel.
Such a burst is followed by round-robin turns (`polarsdr.blocks.modem.turns`).
"""

import math
import random
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, NamedTuple

from polarsdr.base import checks, units
from polarsdr.base.settings import InputFile, Seconds
from polarsdr.blocks.modem.addresses import address_for
from polarsdr.blocks.modem.station import station_of
from polarsdr.blocks.modem.turns import Turns, turns_after
from polarsdr.blocks.outlet import kiss_server
from polarsdr.blocks.packet_input import PacketSource
from polarsdr.modem.burst.waveform import DEFAULT_SYMBOL_RATE
from polarsdr.modem.dsp.carrier_sense import STEP_SYMBOLS
from polarsdr.stream.context import Context

# KISS gives a time as one byte, in units of 10 ms.
_KISS_UNIT_S, _MAX_KISS_TIME_S = 0.01, 2.55
# A slot covers the time from one station's decision until the others have sensed its signal.
_MIN_SLOT_S = 0.0015
_DEFAULT_TX_DELAY_S = 0.001  # for a transmitter to settle
# A station that starts between another's newest sample and its decision collides with it. So a
# decision waits for samples that are at most this much older than the freshest seen lately.
_MAX_EXTRA_LAG_S = 0.0005
_MAX_WAIT_FOR_FRESH_S = 0.05  # after which a busy computer decides on older samples
# Carrier sense reports busy for up to two steps after a signal, so only a longer tail counts.
_MIN_SENSED_TAIL_STEPS, _MIN_SENT_TAIL_STEPS = 2, 3
_MAX_TAIL_WAIT_S = 0.25  # bounds the delay that another station's tail can cause
_YIELDED_SLOTS = 3  # after a transmission, so that the other stations get the first chance
# Two stations that have not heard each other may claim the same turn. Passing one up now and then
# lets each be heard.
_TURN_PERSISTENCE = 223


@dataclass(frozen=True)
class Grant:
    """Permission to use the channel for one transmission."""

    #: Returns the next packet, given the seconds into the burst at which it would go out.
    take: Callable[[float], bytes | None]
    delay_s: float  # filler before the first frame
    tail_s: float  # filler after the last frame


class _CsmaParameters(NamedTuple):
    persistence: int
    slot_s: float
    delay_s: float
    tail_s: float
    is_full_duplex: bool
    takes_turns: bool


class ChannelAccess(PacketSource):
    """Takes packets at the port `kiss` or the address `input`, and waits for its turn on the air.

    When the channel is clear, it sends with a probability of (`persistence` + 1) / 256, and else
    tries again after `slot_time`. By default that probability is 1 / (n + 1) if n other stations
    were heard in the last five minutes, and at most 1/2. The default slot is the radio's switching
    time plus 256 symbols or 1.5 ms, whichever is longer. `tx_delay`, 1 ms by default, and `tx_tail`
    are filler before and after the frames. With `full_duplex` it sends without listening.

    After a half-duplex station's burst, up to eight others take turns instead, in an order that
    each works out from the stations heard. One whose `persistence` is set takes no part in that.

    What a KISS client sets replaces these values until the modem ends. After each transmission it
    leaves three slots to the others, or pauses for as long as `duty_cycle` requires.
    """

    gives = Grant

    def __init__(
        self,
        kiss: str | None = None,
        input: str | None = None,
        persistence: int | Literal["auto"] = "auto",
        slot_time: Seconds | None = None,
        tx_delay: Seconds | None = None,
        tx_tail: Seconds = 0.0,
        full_duplex: bool = False,
        duty_cycle: float | str = "100%",
        symbol_rate: float = DEFAULT_SYMBOL_RATE,
        max_delay: float | str | None = None,
        curve_key: InputFile | None = None,
        curve_peer: InputFile | None = None,
    ) -> None:
        super().__init__(address_for("input", input, kiss), max_delay, curve_key, curve_peer)
        times = {"slot_time": slot_time, "tx_delay": tx_delay, "tx_tail": tx_tail}
        self._options: dict[str, float] = {
            key: checks.real(f"{key} in seconds", value, 0, _MAX_KISS_TIME_S)
            for key, value in times.items()
            if value is not None
        }
        self._options["full_duplex"] = checks.flag("full_duplex", full_duplex)
        if persistence != "auto":
            self._options["persistence"] = checks.integer("persistence", persistence, 0, 255)
        self._duty_cycle = checks.real("duty_cycle", units.share("duty_cycle", duty_cycle))
        if not 1e-5 <= self._duty_cycle <= 1:
            raise ValueError(f"duty_cycle must be a share up to 100%, such as 10%: {duty_cycle}")
        self._step_s = STEP_SYMBOLS / checks.real("symbol_rate", symbol_rate, 10)
        self._client_settings: dict[str, int] = {}
        self._random = random.Random()
        self._slot_at: float | None = None  # the start of the slot that it waits for
        self._ready_at: float | None = None  # since when it would have taken a turn
        self._has_deferred, self._deferrals = False, 0

    def open(self, context: Context) -> None:
        super().open(context)
        self._station = station_of(context)
        if self._scheme == "kiss":
            self._client_settings = kiss_server(context, self._address).settings

    def tick(self) -> None:
        self._station.is_full_duplex = self._csma_parameters().is_full_duplex
        self._warn_of_overload()

    def read(self, timeout_s: float) -> Grant | None:
        """Return a grant if a packet waits and the station wins the channel within `timeout_s`."""
        station, deadline = self._station, time.monotonic() + timeout_s
        if not (station.has_pending_frames or self._queue.wait(timeout_s)):
            self._slot_at = self._ready_at = None
            return None
        with station.changed:
            csma = self._csma_parameters()
            station.is_full_duplex = csma.is_full_duplex
            while wait_s := self._contend(csma, now := time.monotonic()):
                if now >= deadline:
                    return None
                station.changed.wait(min(wait_s, deadline - now))
        self._slot_at, self._ready_at, self._has_deferred = None, None, False
        start = max(now, self._busy_until) + csma.delay_s
        return Grant(partial(self._take_for, start), csma.delay_s, csma.tail_s)

    def counts(self) -> dict[str, Any]:
        csma = self._csma_parameters()
        return super().counts() | {
            "messages_waiting": len(self._queue),
            "deferrals": self._deferrals,
            "persistence": csma.persistence,
            "slot_time_ms": round(csma.slot_s * 1e3, 2),
            "tx_delay_ms": round(csma.delay_s * 1e3, 2),
            "full_duplex": csma.is_full_duplex,
        }

    def _take_for(self, start: float, later_s: float) -> bytes | None:
        return self._take(0, start + later_s)

    def _contend(self, csma: _CsmaParameters, now: float) -> float:
        """Return 0 if the station may send now, and else the seconds until the next attempt.

        Infinity means that only a new result of carrier sense can change the answer.
        """
        station, earliest = self._station, self._earliest_start(csma)
        if self._ready_at is None:
            self._ready_at = max(now, self._pause_end(csma))
        if now < earliest:
            self._slot_at = None
            return earliest - now
        if csma.is_full_duplex:
            return 0
        if self._slot_at is None:
            self._slot_at = now
        if station.is_busy:
            if not self._has_deferred:
                self._deferrals += 1
            self._slot_at, self._has_deferred = None, True
            return math.inf
        turn_at = None
        if turns := self._turns(csma):
            turn_at = turns.first_for(self._ready_at)
            self._slot_at = max(self._slot_at, turns.end) if turn_at is None else turn_at
        if now < self._slot_at:
            return self._slot_at - now
        if station.sensed_until == -math.inf:  # the noise floor is not measured yet
            return math.inf
        is_fresh = now - station.sensed_until <= station.min_sensing_lag_s + _MAX_EXTRA_LAG_S
        if not is_fresh and station.sensed_until < self._slot_at + _MAX_WAIT_FOR_FRESH_S:
            return math.inf
        persistence = csma.persistence if turn_at is None else _TURN_PERSISTENCE
        if self._random.randrange(256) <= persistence:
            return 0
        if turns and turn_at is not None:
            self._ready_at = max(now, turn_at + 2 * turns.grace_s)  # too late for this turn
        self._slot_at = now + csma.slot_s
        return max(csma.slot_s, math.ulp(0))  # never 0, which would mean: send

    def _earliest_start(self, csma: _CsmaParameters) -> float:
        """Return when this station's pause is over, and the last sender can receive again."""
        earliest = self._pause_end(csma)
        if not csma.is_full_duplex and (tail_s := self._sensed_tail_s()):
            earliest = max(earliest, self._station.busy_end + tail_s)
        return earliest

    def _pause_end(self, csma: _CsmaParameters) -> float:
        """Return when the pause after this station's last transmission is over."""
        station, yielded_s = self._station, csma.slot_s
        if not station.transmissions:
            return -math.inf
        if not csma.is_full_duplex:
            noticed_s = _MIN_SENSED_TAIL_STEPS * self._step_s + station.turnaround_s
            yielded_s = noticed_s + _YIELDED_SLOTS * csma.slot_s
        rest_s = station.last_airtime_s * (1 / self._duty_cycle - 1)
        return station.transmissions[-1][1] + max(rest_s, yielded_s)

    def _sensed_tail_s(self) -> float:
        """Return the tail of the last burst that another station sent, or 0 if it had none."""
        tail_s = self._station.tail_s
        if tail_s <= _MIN_SENSED_TAIL_STEPS * self._step_s:
            return 0.0
        return min(tail_s, _MAX_TAIL_WAIT_S)

    def _turns(self, csma: _CsmaParameters) -> Turns | None:
        """Return the turns after the channel's last burst, if it had a tail and a known sender."""
        station = self._station
        if not csma.takes_turns or station.own_run is None:  # nobody has heard this station yet
            return None
        sender, burst_end, tail_s = station.last_sender_run, station.busy_end, self._sensed_tail_s()
        if (own_end := station.transmissions[-1][1]) > burst_end:
            sender, burst_end, tail_s = station.own_run, own_end, 0.0
            if csma.tail_s:  # the others measure up to a step more
                tail_s = min(csma.tail_s + self._step_s, _MAX_TAIL_WAIT_S)
        if sender is None or not tail_s:
            return None
        heard = station.heard.recent_runs(time.monotonic())
        return turns_after(burst_end, tail_s, self._step_s, sender, station.own_run, heard)

    def _csma_parameters(self) -> _CsmaParameters:
        """Return the values in force: the defaults, overridden by options, then by clients."""
        station = self._station
        with station.changed:
            others = max(len(station.heard.recent_runs(time.monotonic())), 1)
        values = {
            "slot_time": max(self._step_s, _MIN_SLOT_S) + station.turnaround_s,
            "tx_delay": _DEFAULT_TX_DELAY_S,
        } | self._options
        for key, value in self._client_settings.copy().items():
            values[key] = value if key in ("persistence", "full_duplex") else value * _KISS_UNIT_S
        if station.turnaround_s > self._step_s:  # no answer can come within one step
            needed_s = max(station.turnaround_s, _MIN_SENT_TAIL_STEPS * self._step_s)
            values["tx_tail"] = max(values["tx_tail"], needed_s)
        times = values["slot_time"], values["tx_delay"], values["tx_tail"]
        return _CsmaParameters(
            int(values.get("persistence", 256 // (others + 1) - 1)),
            *times,
            is_full_duplex=bool(values["full_duplex"]),
            takes_turns="persistence" not in values,
        )
