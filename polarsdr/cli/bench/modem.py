"""A packet's round trip between two `sdr-modem` processes, on the test radio's shared air."""

import signal
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress

import numpy as np

from polarsdr.cli.bench.kiss_client import KissClient
from polarsdr.cli.bench.suite import Figure
from polarsdr.cli.bench.traffic import free_port, start, summary_of
from polarsdr.io.soapy.device import find_devices
from polarsdr.io.soapy.library import RadioError

_PACKET_BYTES = 32
_OPTIONS = ["--frequency", "433.92M", "--symbol-rate", "250k", "--sample-rate", "1M"]
_START_S, _LOST_S, _PAUSE_S = 60, 1.0, 0.02
_WARMING_TRIPS = 3


def measure(quick: bool) -> Iterator[Figure]:
    if not _has_test_radio():
        advice = 'in a clone, first run: eval "$(python tools/radio_demo.py --env)"'
        yield Figure("test radios that SoapySDR finds", 0, "", advice)
        return
    with tempfile.TemporaryDirectory() as air, ExitStack() as stack:
        modems, clients = [], []
        for seed in (1, 2):
            port, device = free_port(), f"driver=polartest,air={air},seed={seed},loss=10"
            modem = start("sdr-modem", [*_OPTIONS, "--kiss", str(port), "--device", device])
            modems.append(stack.enter_context(modem))
            stack.callback(modem.send_signal, signal.SIGINT)
            clients.append(stack.enter_context(closing(KissClient(port, _START_S))))
        near, far = clients
        _round_trips(near, far, _WARMING_TRIPS, _START_S / 10)
        trips_ms = 1e3 * _round_trips(near, far, count := 30 if quick else 300, _LOST_S)
        for modem in modems:
            modem.send_signal(signal.SIGINT)
        summaries = [summary_of(modem) for modem in modems]
    # The TX delay is the modem's own choice, so it does not count as airtime.
    airtime_ms = sum(
        1e3 * sending["airtime_seconds"] / max(sending["transmissions"], 1) - sending["tx_delay_ms"]
        for sending in (summary["sending"] for summary in summaries)
    )
    name, lost = (
        f"round trip of {_PACKET_BYTES} bytes",
        f"{np.isinf(trips_ms).sum()} of {count} lost",
    )
    median, high = np.percentile(trips_ms, [50, 90], method="higher")
    yield Figure(f"{name}: median", median, "ms", lost)
    yield Figure(f"{name}: airtime", airtime_ms, "ms")
    yield Figure(f"{name}: median above its airtime", median - airtime_ms, "ms")
    yield Figure(f"{name}: 90% above its airtime", high - airtime_ms, "ms")
    load = summaries[0]["cpu_seconds"] / summaries[0]["seconds"]
    yield Figure("one modem at 1M samples/s, with its test radio", 100 * load, "% of a core")


def _has_test_radio() -> bool:
    with suppress(RadioError, ValueError):
        return bool(find_devices({"driver": "polartest"}))
    return False


def _round_trips(near: KissClient, far: KissClient, count: int, patience_s: float) -> np.ndarray:
    """Seconds from one client's send until it has the other's echo, or inf."""
    times, random = np.full(count, np.inf), np.random.default_rng(count)
    for client in (near, far):
        client.socket.settimeout(patience_s)
    for trip in range(count):
        time.sleep(_PAUSE_S * (1 + random.random()))  # out of step with the radios' buffers
        packet, started = random.bytes(_PACKET_BYTES), time.perf_counter()
        with suppress(TimeoutError):
            for sender, receiver in ((near, far), (far, near)):
                sender.send(packet)
                while receiver.receive()[1] != packet:
                    pass
            times[trip] = time.perf_counter() - started
    return times
