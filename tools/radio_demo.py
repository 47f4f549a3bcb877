"""Send a file from sdr-tx to sdr-rx over the test radio, without any hardware.

Options that are not listed here go to sdr-rx, such as --save-iq or --record.
"""

import argparse
import os
import random
import shlex
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
sys.path.insert(0, str(ROOT))

from tools.test_radio import build  # noqa: E402

POLARSDR = [sys.executable, "-m", "polarsdr"]
#: Cheap crystals 30 ppm apart, a drifting and noisy oscillator, 8 bits, and Es/N0 near 10 dB.
#: Fades take a tenth of the frames, and a carrier in the band is 6 dB above the signal.
CONDITIONS = "ppm=30,drift=50,linewidth=2,noise=-30,short=1,fades=0.09,interferer=6,beside=90e3"
SENDING = "--mode qpsk-3/4 --repair 20% --link-id DEMO"
#: How long the receiver may wait for the last frame, once it has been sent.
PATIENCE_S = 10.0


def main() -> int:
    """Send the file, compare what arrived, and return the exit status."""
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--input", type=Path, help="the file to send (default: 1 MB of noise)")
    parser.add_argument("--symbol-rate", default="500k", help="of both ends (default: 500k)")
    parser.add_argument("--sending", default=SENDING, help="the options of sdr-tx")
    parser.add_argument("--output", type=Path, help="keep what arrives in this file")
    parser.add_argument(
        "--conditions",
        default=CONDITIONS,
        help="the receiving radio's impairments and faults (default: %(default)s)",
    )
    parser.add_argument(
        "--env", action="store_true", help="only build the test radio, and print how to use it"
    )
    args, receiver_options = parser.parse_known_args()
    try:
        environment = build.polartest_environment()
    except build.MissingPackages as missing:
        sys.exit(f"The test radio {missing}")
    if args.env:
        print("export", *(f"{name}={shlex.quote(value)}" for name, value in environment.items()))
        return 0
    if args.input and not args.input.is_file():
        parser.error(f"{args.input} is not a file")
    os.environ.update(environment)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with tempfile.TemporaryDirectory() as folder:
        if not args.input:
            args.input = Path(folder, "noise.bin")
            args.input.write_bytes(random.Random(0).randbytes(1_000_000))
        size = args.input.stat().st_size
        output = args.output or Path(folder, "received")
        sending = ["--input", args.input, *shlex.split(args.sending)]
        for options in (sending, receiver_options):
            options += ["--symbol-rate", args.symbol_rate]
        status = transfer(sending, output, Path(folder, "air"), args.conditions, receiver_options)
        if status == 2:
            return status
        if status or not output.exists() or output.read_bytes() != args.input.read_bytes():
            print(f"\n{args.input} did NOT arrive intact.")
            return 1
    print(f"\n{args.input.name} arrived intact: {size:,} bytes.")
    return 0


def transfer(
    sending: list[object], output: Path, air: Path, conditions: str, receiver_options: list[str]
) -> int:
    """Run the receiver and the sender, and return the worse of their exit statuses."""
    processes: list[subprocess.Popen] = []

    def start(flowgraph: str, device: str, *options: object) -> subprocess.Popen:
        tuning = ["--device", f"polartest,air={air},{device}".rstrip(","), "--frequency", "433.92M"]
        arguments = ["run", flowgraph, *tuning, *map(str, options)]
        print(f"\n$ polarsdr {shlex.join(arguments)}", flush=True)
        processes.append(subprocess.Popen([*POLARSDR, *arguments]))
        return processes[-1]

    try:
        one_file = ["--output", output, "--set", "deframer.messages=1"]
        receiver = start("sdr-rx", conditions, *one_file, *receiver_options)
        if await_listener(air, receiver) and start("sdr-tx", "", *sending).wait() == 0:
            receiver.wait(PATIENCE_S)
    except (KeyboardInterrupt, subprocess.TimeoutExpired):
        pass
    finally:
        for process in processes:
            process.terminate()
    return max(abs(process.wait()) for process in processes)


def await_listener(air: Path, receiver: subprocess.Popen) -> bool:
    """Wait until the receiver has joined the air. Return False if it has exited instead."""
    while receiver.poll() is None:
        if any(air.glob("*.listener")):
            return True
        time.sleep(0.02)
    return False


if __name__ == "__main__":
    sys.exit(main())
