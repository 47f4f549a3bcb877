"""Runs `zmq-rx` and `sdr-rx` through one fault after another, then checks accounts and memory.

Changes by `set` are among the faults. `sdr-rx` listens to a sender on the test radio.

python tools/soak.py --minutes 30
"""

import argparse
import itertools
import json
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import zmq

from polarsdr.cli.bench import traffic
from polarsdr.io.zmq import control, private
from polarsdr.io.zmq.sockets import MAX_MESSAGE_BYTES
from polarsdr.io.zmq.tagged_stream import pack_header
from polarsdr.stream.messages import unpack_snapshot, unpack_telemetry
from polarsdr.stream.row_layout import Status

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))
from tools.test_radio import build

MESSAGE_SAMPLES = 5000  # cuts frames anywhere
PATIENCE_S = 60
MOST_GROWTH_MB = 10
DECODERS = (("scl", 4), ("prune-delta", 8), ("sc", 1), ("pss-ds", 2), ("adaptive", 8))
FREQUENCY_HZ, ASIDE_HZ = 433.92e6, 80e3  # the second is beyond the receiver's search
RADIO_LINK = ["--sample-rate", "250k", "--symbol-rate", "20k"]


class Watched:
    """A receiver's process, whose rows are checked as they come, and which `set` steers."""

    def __init__(self, context: zmq.Context) -> None:
        self.context, self.publish = context, f"tcp://127.0.0.1:{traffic.free_port()}"
        self.subscriber = context.socket(zmq.SUB)
        self.subscriber.rcvhwm = 0
        self.subscriber.subscribe(b"telemetry")
        self.subscriber.connect(self.publish)
        self.options = ["--publish", self.publish, "--set", "publisher.wait_for_subscriber=true"]
        self.rows = self.lost_in_rows = self.changes = self.untimely = 0
        self.in_changes = {"frames": 0, "late_or_shed": 0}  # while a decoder was being changed
        self.newest_good: Any = None
        self.columns: dict[str, Any] = {}  # what the rows must say, once the changes are through
        self.decoders = itertools.cycle(DECODERS)

    def find_control(self) -> None:
        """By the name in its snapshots, since the user's other receivers may run too."""
        with self.context.socket(zmq.SUB) as snapshots:
            snapshots.subscribe(b"snapshot")
            snapshots.connect(self.publish)
            assert snapshots.poll(PATIENCE_S * 1000), "the receiver publishes no snapshot"
            name = unpack_snapshot(snapshots.recv_multipart())[0]["receiver"]
        self.control = private.controls_in(private.private_folder())[name]

    def listen(self, timeout_ms: int) -> None:
        while self.subscriber.poll(timeout_ms):
            rows = unpack_telemetry(self.subscriber.recv_multipart())[1]
            assert rows["frame"][0] == self.rows, "a row is missing"
            assert rows["changes"][0] >= self.changes, "a row has the settings of an earlier one"
            self.rows, self.changes, timeout_ms = self.rows + len(rows), rows["changes"][-1], 0
            self.lost_in_rows += int(rows["samples_lost"].sum())
            self.untimely += int((rows["late"] | (rows["status"] == Status.SHED)).sum())
            if rows["crc_ok"][-1]:
                self.newest_good = rows[-1]

    def is_as_set(self) -> bool:
        row = self.newest_good
        return row is not None and all(
            row[name] == value or (value is None and np.isnan(row[name]))
            for name, value in self.columns.items()
        )

    def flow(self, seconds: float) -> None:
        raise NotImplementedError

    def set(self, **values: Any) -> dict[str, Any]:
        """The stream goes on meanwhile."""
        with ThreadPoolExecutor(1) as thread:
            answer = thread.submit(control.request, self.control, values)
            while not answer.done():
                self.flow(0.02)
        return answer.result()

    def change_decoder(self) -> None:
        name, list_size = next(self.decoders)
        self.listen(0)
        rows, untimely = self.rows, self.untimely
        self.set(decoder=name, list_size=list_size)
        self.in_changes["frames"] += self.rows - rows
        self.in_changes["late_or_shed"] += self.untimely - untimely
        self.columns |= {"decoder": name.encode(), "max_list_size": list_size}

    def set_a_wrong_value(self) -> None:
        try:
            self.set(decoder="sscl", list_size=3, offset="1G")
        except ValueError:
            return
        raise AssertionError("a wrong value was taken")

    def check(self, summary: dict[str, Any]) -> None:
        counted = summary["frames_ok"] + summary["frames_failed"] + summary["frames_shed"]
        assert summary["frames"] == counted == self.rows, summary


class ZmqSoak(Watched):
    def __init__(self, context: zmq.Context, symbol_rate: float, budget: str) -> None:
        super().__init__(context)
        self.pool = traffic.Pool(3.0, 1024)
        self.period_s = MESSAGE_SAMPLES / symbol_rate
        self.index = self.samples_due = 0
        self.gain = 1.0
        self.expected = {"restarts": 0, "messages_malformed": 0, "messages_oversized": 0}
        self.address = f"tcp://127.0.0.1:{traffic.free_port()}"
        self.stalled = context.socket(zmq.SUB)
        self.stalled.rcvhwm = 1
        self.budgets = itertools.cycle(("none", "50ms", budget))
        options = [*self.options, "--address", self.address, "--budget", budget]
        self.receiver = traffic.start("zmq-rx", options)

    def bind(self) -> None:
        self.sender = self.context.socket(zmq.XPUB)
        self.sender.bind(self.address)
        assert self.sender.poll(PATIENCE_S * 1000), "the receiver does not connect"

    def message(self) -> bytes:
        places = np.arange(self.index, self.index + MESSAGE_SAMPLES)
        samples = self.pool.llrs.ravel().take(places, mode="wrap") * np.float32(self.gain)
        self.index, self.samples_due = self.index + len(places), self.samples_due + len(places)
        return pack_header(places[0]) + samples.tobytes()

    def flow(self, seconds: float) -> None:
        start = time.monotonic()
        for number in range(max(round(seconds / self.period_s), 1)):
            time.sleep(max(start + number * self.period_s - time.monotonic(), 0))
            self.sender.send(self.message())
            self.listen(0)

    def recover(self) -> None:
        """Send until the newest frame comes out good, and with the settings last given."""
        n, deadline = self.pool.code.n, time.monotonic() + PATIENCE_S
        while time.monotonic() < deadline:
            self.flow(0)
            newest, wait_until = (self.index // n - 1) * n, time.monotonic() + 0.1
            while time.monotonic() < wait_until:
                self.listen(10)
                if self.is_as_set() and self.newest_good["sample_index"] == newest:
                    return
        raise AssertionError(f"decoding did not resume with {self.columns}")

    def check(self, summary: dict[str, Any]) -> None:
        super().check(summary)
        assert summary["samples"] + summary["samples_lost"] == self.samples_due, summary
        used = summary["frames"] * self.pool.code.n
        assert summary["samples"] == used + summary["samples_unused"], summary
        assert summary["samples_lost"] == self.lost_in_rows, summary
        assert {key: summary[key] for key in self.expected} == self.expected, summary

    def lose_messages(self) -> None:
        for _ in range(3):
            self.message()

    def stall(self) -> None:
        time.sleep(0.2)

    def restart(self) -> None:
        self.sender.close()
        time.sleep(0.2)
        self.bind()
        self.index, self.newest_good = 0, None
        self.expected["restarts"] += 1

    def send_malformed(self) -> None:
        for message in (b"", b"no samples at all", self.message()[:-1], self.message()[:10]):
            self.sender.send(message)
            self.expected["messages_malformed"] += 1

    def send_oversized(self) -> None:
        self.sender.send(bytes(MAX_MESSAGE_BYTES + 1))
        self.expected["messages_oversized"] += 1

    def send_nans(self) -> None:
        gain, self.gain = self.gain, np.nan
        self.flow(0.02)
        self.gain = gain

    def jump_in_gain(self) -> None:
        self.gain = 1e-3 if self.gain > 1 else 1e3

    def stall_a_subscriber(self) -> None:
        if not self.stalled.get(zmq.LAST_ENDPOINT):
            self.stalled.subscribe(b"")
            self.stalled.connect(self.publish)

    def suspend(self) -> None:
        self.receiver.send_signal(signal.SIGSTOP)
        try:
            self.flow(0.3)
        finally:
            self.receiver.send_signal(signal.SIGCONT)

    def change_budget(self) -> None:
        budget_s = self.set(budget=next(self.budgets))["budget"]
        self.columns["budget_us"] = budget_s and np.float32(budget_s * 1e6)

    def leave_a_request_unfinished(self) -> None:
        with socket.socket(socket.AF_UNIX) as client:
            client.connect(str(self.control))
            client.sendall(b'{"version": 1, "set": {"decoder": "ss')


class RadioSoak(Watched):
    def __init__(self, context: zmq.Context, air: str) -> None:
        super().__init__(context)
        self._environment = os.environ | build.polartest_environment()
        self._link = [*RADIO_LINK, "--device", f"polartest,air={air}"]
        self._link += ["--frequency", str(FREQUENCY_HZ)]
        self.receiver = self._start("sdr-rx", [*self.options, "--gain", "20"])
        self.gains, self.ppms = itertools.cycle((14, 20)), itertools.cycle((5, -5, 0))
        self.offsets = itertools.cycle((ASIDE_HZ, -ASIDE_HZ, 0))

    def start_sender(self) -> subprocess.Popen[bytes]:
        with open("/dev/zero", "rb") as endless:
            return self._start("sdr-tx", ["--input", "-"], stdin=endless)

    def flow(self, seconds: float) -> None:
        time.sleep(seconds)
        self.listen(0)

    def recover(self) -> None:
        """Wait for a new good frame with the settings last given."""
        self.listen(0)
        self.newest_good, deadline = None, time.monotonic() + PATIENCE_S
        while not self.is_as_set():
            assert time.monotonic() < deadline, f"reception did not resume with {self.columns}"
            self.listen(10)

    def tune_away_and_back(self) -> None:
        frequency_hz = self.set()["frequency"]
        self.set(frequency=FREQUENCY_HZ + 1e6)
        self.flow(0.3)
        self.set(frequency=frequency_hz)

    def move_the_centre(self) -> None:
        offset_hz = next(self.offsets)
        self.set(frequency=FREQUENCY_HZ - offset_hz, offset=offset_hz)
        self.columns |= {"frequency_hz": FREQUENCY_HZ - offset_hz, "search_offset_hz": offset_hz}

    def change_gain_and_ppm(self) -> None:
        gain, ppm = next(self.gains), next(self.ppms)
        self.set(gain=gain, ppm=ppm)
        self.columns |= {"gain_db": gain, "ppm": ppm}

    def _start(self, name: str, options: list[str], **files: Any) -> subprocess.Popen[bytes]:
        words = [sys.executable, "-m", "polarsdr", "run", name, "--json", *self._link, *options]
        return subprocess.Popen(words, stdout=subprocess.PIPE, env=self._environment, **files)


FAULTS: tuple[Callable[[Any], None], ...] = (
    ZmqSoak.stall_a_subscriber,
    ZmqSoak.lose_messages,
    ZmqSoak.change_decoder,
    ZmqSoak.stall,
    ZmqSoak.restart,
    ZmqSoak.set_a_wrong_value,
    ZmqSoak.send_malformed,
    ZmqSoak.send_oversized,
    ZmqSoak.leave_a_request_unfinished,
    ZmqSoak.send_nans,
    ZmqSoak.change_budget,
    ZmqSoak.jump_in_gain,
    ZmqSoak.suspend,
)
RADIO_FAULTS: tuple[Callable[[Any], None], ...] = (
    RadioSoak.move_the_centre,
    RadioSoak.change_decoder,
    RadioSoak.change_gain_and_ppm,
    RadioSoak.tune_away_and_back,
    RadioSoak.set_a_wrong_value,
)


@contextmanager
def ended_by_ctrl_c(process: subprocess.Popen[bytes]) -> Iterator[None]:
    with process:
        try:
            yield
        finally:
            process.send_signal(signal.SIGINT)
            if process.stdout and not process.stdout.closed:
                process.communicate()


def run(seconds: float, calm_s: float, symbol_rate: float, budget: str, radio: bool = True) -> dict:
    """At least one round of every fault. Raises `AssertionError` if the accounts are wrong.

    It gives each receiver's summary, with its count of `faults` and its memory.
    """
    with ExitStack() as stack:
        context = zmq.Context()
        context.linger = 0
        stack.callback(context.destroy)
        soaks: dict[str, Any] = {"zmq-rx": (link := ZmqSoak(context, symbol_rate, budget))}
        stack.enter_context(ended_by_ctrl_c(link.receiver))
        if radio:
            air = stack.enter_context(tempfile.TemporaryDirectory())
            soaks["sdr-rx"] = RadioSoak(context, air)
            stack.enter_context(ended_by_ctrl_c(soaks["sdr-rx"].receiver))
            stack.enter_context(ended_by_ctrl_c(soaks["sdr-rx"].start_sender()))
        link.bind()
        for soak in soaks.values():
            soak.recover()
            soak.find_control()
        sizes_mb: dict[str, list[float]] = {name: [] for name in soaks}
        end = time.monotonic() + seconds
        rounds = zip(itertools.cycle(FAULTS), itertools.cycle(RADIO_FAULTS))
        for count, faults in enumerate(rounds):
            if count >= len(FAULTS) and time.monotonic() > end:
                break
            for fault, soak in zip(faults, soaks.values(), strict=False):
                fault(soak)
            link.flow(calm_s)
            for name, soak in soaks.items():
                soak.recover()
                sizes_mb[name].append(traffic.resident_mb(soak.receiver.pid))
        return {name: _finish(soak, sizes_mb[name]) for name, soak in soaks.items()}


def _finish(soak: Any, sizes_mb: list[float]) -> dict:
    soak.receiver.send_signal(signal.SIGINT)
    summary = traffic.summary_of(soak.receiver)
    soak.listen(0 if soak.rows == summary["frames"] else 1000)
    soak.check(summary)
    thirds = [round(float(part.max()), 1) for part in np.array_split(np.array(sizes_mb), 3)]
    own = {"faults": len(sizes_mb), "in_decoder_changes": soak.in_changes}
    return summary | own | {"peak_mb_by_third": thirds}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--minutes", type=float, default=30)
    parser.add_argument("--symbol-rate", type=float, default=1e6)
    parser.add_argument("--budget", default="5ms")
    parser.add_argument("--calm", type=float, default=3.0, help="seconds between two faults")
    parser.add_argument("--no-radio", action="store_true", help="if the test radio cannot be built")
    args = parser.parse_args()
    summaries = run(60 * args.minutes, args.calm, args.symbol_rate, args.budget, not args.no_radio)
    print(json.dumps(summaries, indent=1))
    thirds = [summary["peak_mb_by_third"] for summary in summaries.values()]
    if any(last - middle > MOST_GROWTH_MB for _, middle, last in thirds):
        print(f"the memory grew: {thirds} MB in each third of the run", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
