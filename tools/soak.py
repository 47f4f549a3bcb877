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

from polarsdr.cli.bench.processes import free_port, start_flowgraph, summary_of
from polarsdr.code.awgn import noisy_frames
from polarsdr.code.polar import PolarCode
from polarsdr.io.zmq import control, private
from polarsdr.io.zmq.sockets import MAX_MESSAGE_BYTES
from polarsdr.io.zmq.tagged_stream import pack_header
from polarsdr.stream.messages import unpack_snapshot, unpack_telemetry
from polarsdr.stream.row_layout import Status

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))
from tools.test_radio import build

MESSAGE_SAMPLES = 5000  # no multiple of the frame length, so frames are cut anywhere
EBN0_DB, REPEATED_FRAMES = 3.0, 1024
TIMEOUT_S = 60
MAX_GROWTH_MB = 10  # from the second third of the run to the last
DECODERS = (("scl", 4), ("prune-delta", 8), ("sc", 1), ("pss-ds", 2), ("adaptive", 8))
FREQUENCY_HZ, OFFSET_HZ = 433.92e6, 80e3  # the offset is beyond the receiver's search
RADIO_LINK = ["--sample-rate", "250k", "--symbol-rate", "20k"]


class ReceiverSoak:
    """A receiver's process, whose telemetry is checked as it comes, and which `set` changes."""

    def __init__(self, context: zmq.Context) -> None:
        self.context, self.publish = context, f"tcp://127.0.0.1:{free_port()}"
        self.subscriber = context.socket(zmq.SUB)
        self.subscriber.rcvhwm = 0
        self.subscriber.subscribe(b"telemetry")
        self.subscriber.connect(self.publish)
        self.options = ["--publish", self.publish, "--set", "publisher.wait_for_subscriber=true"]
        self.rows = self.lost_in_rows = self.changes = self.late_or_shed = 0
        self.in_changes = {"frames": 0, "late_or_shed": 0}  # while a decoder was being changed
        self.newest_good: Any = None
        self.columns: dict[str, Any] = {}  # what the rows must say, once the changes are through
        self.decoders = itertools.cycle(DECODERS)

    def find_control(self) -> None:
        """Find the control socket by the name in the snapshots, since other receivers may run."""
        with self.context.socket(zmq.SUB) as snapshots:
            snapshots.subscribe(b"snapshot")
            snapshots.connect(self.publish)
            assert snapshots.poll(TIMEOUT_S * 1000), "the receiver publishes no snapshot"
            name = unpack_snapshot(snapshots.recv_multipart())[0]["receiver"]
        self.control = private.controls_in(private.private_folder())[name]

    def read_rows(self, timeout_ms: int) -> None:
        """Take the telemetry that has come, and check that no row is missing."""
        while self.subscriber.poll(timeout_ms):
            rows = unpack_telemetry(self.subscriber.recv_multipart())[1]
            assert rows["frame"][0] == self.rows, "a row is missing"
            assert rows["changes"][0] >= self.changes, "a row has the settings of an earlier one"
            self.rows, self.changes, timeout_ms = self.rows + len(rows), rows["changes"][-1], 0
            self.lost_in_rows += int(rows["samples_lost"].sum())
            self.late_or_shed += int((rows["late"] | (rows["status"] == Status.SHED)).sum())
            if rows["crc_ok"][-1]:
                self.newest_good = rows[-1]

    def has_expected_settings(self) -> bool:
        """Return whether the newest good frame has the settings that were last given."""
        row = self.newest_good
        return row is not None and all(
            row[name] == value or (value is None and np.isnan(row[name]))
            for name, value in self.columns.items()
        )

    def stream(self, seconds: float) -> None:
        """Keep the samples flowing and the telemetry read for this long."""
        raise NotImplementedError

    def set(self, **values: Any) -> dict[str, Any]:
        """Change settings while the stream goes on, and return those in force."""
        with ThreadPoolExecutor(1) as thread:
            answer = thread.submit(control.request, self.control, values)
            while not answer.done():
                self.stream(0.02)
        return answer.result()

    def change_decoder(self) -> None:
        """Switch to the next decoder, and count the frames that were late or shed meanwhile."""
        name, list_size = next(self.decoders)
        self.read_rows(0)
        rows, late_or_shed = self.rows, self.late_or_shed
        self.set(decoder=name, list_size=list_size)
        self.in_changes["frames"] += self.rows - rows
        self.in_changes["late_or_shed"] += self.late_or_shed - late_or_shed
        self.columns |= {"decoder": name.encode(), "max_list_size": list_size}

    def set_a_wrong_value(self) -> None:
        """Check that a wrong change is refused."""
        try:
            self.set(decoder="sscl", list_size=3, offset="1G")
        except ValueError:
            return
        raise AssertionError("a wrong value was taken")

    def check(self, summary: dict[str, Any]) -> None:
        """Check that the final summary agrees with what was sent and published."""
        counted = summary["frames_ok"] + summary["frames_failed"] + summary["frames_shed"]
        assert summary["frames"] == counted == self.rows, summary


class ZmqSoak(ReceiverSoak):
    """`zmq-rx` and its sender. Each method that `FAULTS` lists injects one fault."""

    def __init__(self, context: zmq.Context, symbol_rate: float, budget: str) -> None:
        super().__init__(context)
        self.code = PolarCode()
        self.llrs = noisy_frames(self.code, EBN0_DB, REPEATED_FRAMES)[1]
        self.period_s = MESSAGE_SAMPLES / symbol_rate
        self.index = self.samples_due = 0
        self.gain = 1.0
        self.expected = {"restarts": 0, "messages_malformed": 0, "messages_oversized": 0}
        self.address = f"tcp://127.0.0.1:{free_port()}"
        self.stalled = context.socket(zmq.SUB)
        self.stalled.rcvhwm = 1
        self.budgets = itertools.cycle(("none", "50ms", budget))
        options = [*self.options, "--address", self.address, "--budget", budget]
        self.receiver = start_flowgraph("zmq-rx", options)

    def bind(self) -> None:
        """Bind the sender, and wait for the receiver to connect."""
        self.sender = self.context.socket(zmq.XPUB)
        self.sender.bind(self.address)
        assert self.sender.poll(TIMEOUT_S * 1000), "the receiver does not connect"

    def message(self) -> bytes:
        """Return the next ZeroMQ message of samples, and count them as due."""
        places = np.arange(self.index, self.index + MESSAGE_SAMPLES)
        samples = self.llrs.ravel().take(places, mode="wrap") * np.float32(self.gain)
        self.index, self.samples_due = self.index + len(places), self.samples_due + len(places)
        return pack_header(places[0]) + samples.tobytes()

    def stream(self, seconds: float) -> None:
        start = time.monotonic()
        for number in range(max(round(seconds / self.period_s), 1)):
            time.sleep(max(start + number * self.period_s - time.monotonic(), 0))
            self.sender.send(self.message())
            self.read_rows(0)

    def recover(self) -> None:
        """Send until the newest frame comes out good, and with the settings last given."""
        n, deadline = self.code.n, time.monotonic() + TIMEOUT_S
        while time.monotonic() < deadline:
            self.stream(0)
            newest, wait_until = (self.index // n - 1) * n, time.monotonic() + 0.1
            while time.monotonic() < wait_until:
                self.read_rows(10)
                if self.has_expected_settings() and self.newest_good["sample_index"] == newest:
                    return
        raise AssertionError(f"decoding did not resume with {self.columns}")

    def check(self, summary: dict[str, Any]) -> None:
        super().check(summary)
        assert summary["samples"] + summary["samples_lost"] == self.samples_due, summary
        used = summary["frames"] * self.code.n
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
        self.stream(0.02)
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
            self.stream(0.3)
        finally:
            self.receiver.send_signal(signal.SIGCONT)

    def change_budget(self) -> None:
        budget_s = self.set(budget=next(self.budgets))["budget"]
        self.columns["budget_us"] = budget_s and np.float32(budget_s * 1e6)

    def leave_a_request_unfinished(self) -> None:
        with socket.socket(socket.AF_UNIX) as client:
            client.connect(str(self.control))
            client.sendall(b'{"version": 1, "set": {"decoder": "ss')


class RadioSoak(ReceiverSoak):
    """`sdr-rx` on the test radio. Each method that `RADIO_FAULTS` lists makes one change."""

    def __init__(self, context: zmq.Context, air: str) -> None:
        super().__init__(context)
        self._environment = os.environ | build.polartest_environment()
        self._link = [*RADIO_LINK, "--device", f"polartest,air={air}"]
        self._link += ["--frequency", str(FREQUENCY_HZ)]
        self.receiver = self._start("sdr-rx", [*self.options, "--gain", "20"])
        self.gains, self.ppms = itertools.cycle((14, 20)), itertools.cycle((5, -5, 0))
        self.offsets = itertools.cycle((OFFSET_HZ, -OFFSET_HZ, 0))

    def start_sender(self) -> subprocess.Popen[bytes]:
        """Start an `sdr-tx` that sends without end."""
        with open("/dev/zero", "rb") as endless:
            return self._start("sdr-tx", ["--input", "-"], stdin=endless)

    def stream(self, seconds: float) -> None:
        time.sleep(seconds)
        self.read_rows(0)

    def recover(self) -> None:
        """Wait for a new good frame with the settings last given."""
        self.read_rows(0)
        self.newest_good, deadline = None, time.monotonic() + TIMEOUT_S
        while not self.has_expected_settings():
            assert time.monotonic() < deadline, f"reception did not resume with {self.columns}"
            self.read_rows(10)

    def tune_away_and_back(self) -> None:
        frequency_hz = self.set()["frequency"]
        self.set(frequency=FREQUENCY_HZ + 1e6)
        self.stream(0.3)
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


def resident_mb(pid: int) -> float:
    """Return the memory of a process and its children, or NaN on a system without /proc."""
    if not Path("/proc/self/status").exists():
        return float("nan")
    total_kb = 0
    for path in Path("/proc").glob("[0-9]*/status"):
        try:
            fields = dict(line.partition(":")[::2] for line in path.read_text().splitlines())
        except OSError:  # the process has ended
            continue
        if pid in (int(fields["Pid"]), int(fields["PPid"])):
            total_kb += int(fields.get("VmRSS", "0").split()[0])
    return total_kb / 1e3


@contextmanager
def ended_by_ctrl_c(process: subprocess.Popen[bytes]) -> Iterator[None]:
    """Send SIGINT to the process at the end of the block, and wait for it."""
    with process:
        try:
            yield
        finally:
            process.send_signal(signal.SIGINT)
            if process.stdout and not process.stdout.closed:
                process.communicate()


def run(seconds: float, calm_s: float, symbol_rate: float, budget: str, radio: bool = True) -> dict:
    """Inject faults for `seconds`, each at least once and `calm_s` apart.

    Returns each receiver's summary, with its count of `faults` and its peak memory in each third of
    the run. Raises `AssertionError` if the counts do not add up.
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
            link.stream(calm_s)
            for name, soak in soaks.items():
                soak.recover()
                sizes_mb[name].append(resident_mb(soak.receiver.pid))
        return {name: _finish(soak, sizes_mb[name]) for name, soak in soaks.items()}


def _finish(soak: Any, sizes_mb: list[float]) -> dict:
    soak.receiver.send_signal(signal.SIGINT)
    summary = summary_of(soak.receiver)
    soak.read_rows(0 if soak.rows == summary["frames"] else 1000)
    soak.check(summary)
    thirds = [round(float(part.max()), 1) for part in np.array_split(np.array(sizes_mb), 3)]
    own = {"faults": len(sizes_mb), "in_decoder_changes": soak.in_changes}
    return summary | own | {"peak_mb_by_third": thirds}


def main() -> int:
    """Run the soak, print the summaries, and return 1 if the memory grew."""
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
    if any(last - middle > MAX_GROWTH_MB for _, middle, last in thirds):
        print(f"the memory grew: {thirds} MB in each third of the run", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
