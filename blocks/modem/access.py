"""Channel access: when the modem may send the packets that wait."""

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
from polarsdr.blocks.outlet import kiss_server
from polarsdr.blocks.packet_input import PacketSource
from polarsdr.modem.burst.waveform import DEFAULT_SYMBOL_RATE
from polarsdr.modem.dsp.carrier_sense import STEP_SYMBOLS
from polarsdr.stream.context import Context

_KISS_UNIT_S, _LONGEST_S = 0.01, 2.55
# From a station's decision until others have sensed it, on radios that need not switch.
_SHORTEST_SLOT_S = 0.0015
# Stations collide if one begins between another's last samples and its decision. So a decision is
# made on samples that are hardly older than the freshest that come, unless none do for long.
_STALER_S, _PATIENCE_S = 0.0005, 0.05
_SETTLING_S = 0.001  # of a transmitter
# A station that is deaf for a while after sending says so by a tail of that length. Carrier sense
# lets go within two steps, so a tail counts from a little more, and is sent longer than that.
_SENSED_TAIL_STEPS, _SENT_TAIL_STEPS, _LONGEST_DEAF_S = 2, 3, 0.25
_YIELDED_SLOTS = 3  # after its own transmission, in which the others get the first chance


@dataclass(frozen=True)
class Grant:
    """The channel is this station's, for one transmission."""

    take: Callable[[float], bytes | None]  # the next packet, if it goes out so many seconds later
    delay_s: float  # of filler before the frames
    tail_s: float  # and after them


class _Rules(NamedTuple):
    persistence: int
    slot_s: float
    delay_s: float
    tail_s: float
    is_full_duplex: bool


class ChannelAccess(PacketSource):
    """Takes packets at the port `kiss` or the address `input`, and waits for its turn on the air.

    When the channel is clear, it sends with a chance of (`persistence` + 1) / 256, and else looks
    again after `slot_time`. By default the stations heard lately share the chance equally, and the
    times suit the symbol rate and the radio. What a KISS client sets replaces these values. After
    each transmission it rests for as long as `duty_cycle` asks.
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
        self._given: dict[str, float] = {
            key: checks.real(f"{key} in seconds", value, 0, _LONGEST_S)
            for key, value in times.items()
            if value is not None
        }
        self._given["full_duplex"] = checks.flag("full_duplex", full_duplex)
        if persistence != "auto":
            self._given["persistence"] = checks.integer("persistence", persistence, 0, 255)
        self._duty_cycle = checks.real("duty_cycle", units.share("duty_cycle", duty_cycle))
        if not 1e-5 <= self._duty_cycle <= 1:
            raise ValueError(f"duty_cycle must be a share up to 100%, such as 10%: {duty_cycle}")
        self._step_s = STEP_SYMBOLS / checks.real("symbol_rate", symbol_rate, 10)
        self._of_clients: dict[str, int] = {}
        self._random = random.Random()
        self._slot_at: float | None = None  # the start of the slot that it waits for
        self._has_deferred, self._deferrals = False, 0

    def open(self, context: Context) -> None:
        super().open(context)
        self._station = station_of(context)
        if self._scheme == "kiss":
            self._of_clients = kiss_server(context, self._address).settings

    def tick(self) -> None:
        self._station.is_full_duplex = self._rules().is_full_duplex
        self._tell_overload()

    def read(self, timeout_s: float) -> Grant | None:
        station, give_up = self._station, time.monotonic() + timeout_s
        if not (station.has_more or self._queue.wait(timeout_s)):
            self._slot_at = None
            return None
        with station.changed:
            rules = self._rules()
            station.is_full_duplex = rules.is_full_duplex
            while wait_s := self._contend(rules, now := time.monotonic()):
                if now >= give_up:
                    return None
                station.changed.wait(min(wait_s, give_up - now))
        self._slot_at, self._has_deferred = None, False
        start = max(now, self._busy_until) + rules.delay_s
        return Grant(partial(self._take_for, start), rules.delay_s, rules.tail_s)

    def counts(self) -> dict[str, Any]:
        rules = self._rules()
        return super().counts() | {
            "messages_waiting": len(self._queue),
            "deferrals": self._deferrals,
            "persistence": rules.persistence,
            "slot_time_ms": round(rules.slot_s * 1e3, 2),
            "tx_delay_ms": round(rules.delay_s * 1e3, 2),
            "full_duplex": rules.is_full_duplex,
        }

    def _take_for(self, start: float, later_s: float) -> bytes | None:
        return self._take(0, start + later_s)

    def _contend(self, rules: _Rules, now: float) -> float:
        """How long to wait at most before the next look, or 0 if the station may send now."""
        station, free_at = self._station, self._free_at(rules)
        if now < free_at:
            self._slot_at = None
            return free_at - now
        if rules.is_full_duplex:
            return 0
        if self._slot_at is None:
            self._slot_at = now
        if station.is_busy:
            self._deferrals += not self._has_deferred
            self._slot_at, self._has_deferred = None, True
            return math.inf
        if now < self._slot_at:
            return self._slot_at - now
        if station.sensed_until == -math.inf:  # the noise floor is not measured yet
            return math.inf
        is_fresh = now - station.sensed_until <= station.least_lag_s + _STALER_S
        if not (is_fresh or station.sensed_until >= self._slot_at + _PATIENCE_S):
            return math.inf
        if self._random.randrange(256) <= rules.persistence:
            return 0
        self._slot_at = now + rules.slot_s
        return max(rules.slot_s, math.ulp(0))

    def _free_at(self, rules: _Rules) -> float:
        """When its own rest is over, and the station that sent last can hear again."""
        station, free_at, yielded_s = self._station, -math.inf, rules.slot_s
        if not rules.is_full_duplex:
            noticed_s = _SENSED_TAIL_STEPS * self._step_s + station.turnaround_s
            yielded_s = noticed_s + _YIELDED_SLOTS * rules.slot_s
            if station.tail_s > _SENSED_TAIL_STEPS * self._step_s:
                free_at = station.busy_end + min(station.tail_s, _LONGEST_DEAF_S)
        if station.transmissions:
            rest_s = station.last_airtime_s * (1 / self._duty_cycle - 1)
            free_at = max(free_at, station.transmissions[-1][1] + max(rest_s, yielded_s))
        return free_at

    def _rules(self) -> _Rules:
        station = self._station
        with station.changed:
            others = max(station.heard.count_lately(time.monotonic()), 1)
        values = {
            "persistence": 256 // (others + 1) - 1,
            "slot_time": max(self._step_s, _SHORTEST_SLOT_S) + station.turnaround_s,
            "tx_delay": _SETTLING_S,
        } | self._given
        for key, value in self._of_clients.copy().items():
            values[key] = value if key in ("persistence", "full_duplex") else value * _KISS_UNIT_S
        if station.turnaround_s > self._step_s:  # nobody can answer sooner than in a step
            needed_s = max(station.turnaround_s, _SENT_TAIL_STEPS * self._step_s)
            values["tx_tail"] = max(values["tx_tail"], needed_s)
        times = values["slot_time"], values["tx_delay"], values["tx_tail"]
        return _Rules(int(values["persistence"]), *times, bool(values["full_duplex"]))
