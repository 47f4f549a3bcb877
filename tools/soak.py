"""Runs `zmq-rx` through one fault after another, then checks its accounts and its memory.

python tools/soak.py --minutes 30
"""

import argparse
import itertools
import json
import signal
import sys
import time

import numpy as np
import zmq

from polarsdr.cli.bench import traffic
from polarsdr.io.zmq.sockets import MAX_MESSAGE_BYTES
from polarsdr.io.zmq.tagged_stream import pack_header
from polarsdr.stream.messages import unpack_telemetry

MESSAGE_SAMPLES = 5000  # cuts frames anywhere
PATIENCE_S = 60
MOST_GROWTH_MB = 10


class Soak:
    def __init__(self, symbol_rate: float, budget: str) -> None:
        self.pool = traffic.Pool(3.0, 1024)
        self.period_s = MESSAGE_SAMPLES / symbol_rate
        self.index = self.samples_due = self.rows = self.lost_in_rows = 0
        self.gain, self.last_good = 1.0, -1
        self.expected = {"restarts": 0, "messages_malformed": 0, "messages_oversized": 0}
        self.context = zmq.Context()
        self.context.linger = 0
        self.address, publish = (f"tcp://127.0.0.1:{traffic.free_port()}" for _ in range(2))
        self.subscriber, self.stalled = (self.context.socket(zmq.SUB) for _ in range(2))
        self.subscriber.rcvhwm, self.stalled.rcvhwm = 0, 1
        self.subscriber.subscribe(b"telemetry")
        self.subscriber.connect(publish)
        self.publish = publish
        options = ["--address", self.address, "--publish", publish, "--budget", budget]
        options += ["--set", "publisher.wait_for_subscriber=true"]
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

    def listen(self, timeout_ms: int) -> None:
        while self.subscriber.poll(timeout_ms):
            rows = unpack_telemetry(self.subscriber.recv_multipart())[1]
            assert rows["frame"][0] == self.rows, "a row is missing"
            self.rows, timeout_ms = self.rows + len(rows), 0
            self.lost_in_rows += int(rows["samples_lost"].sum())
            if rows["crc_ok"][-1]:
                self.last_good = int(rows["sample_index"][-1])

    def recover(self) -> None:
        """Send until the newest frame comes out good."""
        n, deadline = self.pool.code.n, time.monotonic() + PATIENCE_S
        while time.monotonic() < deadline:
            self.flow(0)
            newest, wait_until = (self.index // n - 1) * n, time.monotonic() + 0.1
            while self.last_good != newest and time.monotonic() < wait_until:
                self.listen(10)
            if self.last_good == newest:
                return
        raise AssertionError("decoding did not resume")

    def lose_messages(self) -> None:
        for _ in range(3):
            self.message()

    def stall(self) -> None:
        time.sleep(0.2)

    def restart(self) -> None:
        self.sender.close()
        time.sleep(0.2)
        self.bind()
        self.index, self.last_good = 0, -1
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


FAULTS = (
    Soak.stall_a_subscriber,
    Soak.lose_messages,
    Soak.stall,
    Soak.restart,
    Soak.send_malformed,
    Soak.send_oversized,
    Soak.send_nans,
    Soak.jump_in_gain,
    Soak.suspend,
)


def run(seconds: float, calm_s: float, symbol_rate: float, budget: str) -> dict:
    """At least one round of every fault. Raises `AssertionError` if the accounts are wrong."""
    soak, sizes_mb = Soak(symbol_rate, budget), []
    with soak.receiver:
        try:
            soak.bind()
            soak.recover()
            end = time.monotonic() + seconds
            for count, fault in enumerate(itertools.cycle(FAULTS)):
                if count >= len(FAULTS) and time.monotonic() > end:
                    break
                fault(soak)
                soak.flow(calm_s)
                soak.recover()
                sizes_mb.append(traffic.resident_mb(soak.receiver.pid))
        finally:
            soak.receiver.send_signal(signal.SIGINT)
            soak.context.destroy()
        summary = traffic.summary_of(soak.receiver)
    assert summary["samples"] + summary["samples_lost"] == soak.samples_due, summary
    assert summary["samples"] == summary["frames"] * soak.pool.code.n + summary["samples_unused"]
    assert summary["frames"] == soak.rows, summary
    assert soak.rows == summary["frames_ok"] + summary["frames_failed"] + summary["frames_shed"]
    assert summary["samples_lost"] == soak.lost_in_rows, summary
    assert {key: summary[key] for key in soak.expected} == soak.expected, summary
    thirds = [round(float(part.max()), 1) for part in np.array_split(np.array(sizes_mb), 3)]
    return summary | {"faults": count, "peak_mb_by_third": thirds}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--minutes", type=float, default=30)
    parser.add_argument("--symbol-rate", type=float, default=1e6)
    parser.add_argument("--budget", default="5ms")
    args = parser.parse_args()
    summary = run(60 * args.minutes, 3.0, args.symbol_rate, args.budget)
    print(json.dumps(summary, indent=1))
    _, middle, last = summary["peak_mb_by_third"]
    return int(last - middle > MOST_GROWTH_MB)


if __name__ == "__main__":
    sys.exit(main())
