"""Send a file from sdr-tx to sdr-rx over the test radio, without any hardware.

Options that are not listed here go to sdr-rx, such as --save-iq or --record.
"""

import argparse
import os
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
#: Cheap crystals, 30 ppm apart, a drifting and noisy oscillator, 8 bits, and Es/N0 near 3 dB.
CONDITIONS = "ppm=30,drift=50,linewidth=2,noise=-20,short=1"
#: How long the receiver may wait for the last frame, once it has been sent.
PATIENCE_S = 10.0


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--input", type=Path, default=ROOT / "README.md", help="the file to send")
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
    if not args.input.is_file():
        parser.error(f"{args.input} is not a file")
    os.environ.update(environment)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with tempfile.TemporaryDirectory() as folder:
        output = args.output or Path(folder, "received")
        status = transfer(
            args.input, output, Path(folder, "air"), args.conditions, receiver_options
        )
        if status == 2:
            return status
        if status or not output.exists() or output.read_bytes() != args.input.read_bytes():
            print(f"\n{args.input} did NOT arrive intact.")
            return 1
    print(f"\n{args.input} arrived intact: {args.input.stat().st_size:,} bytes.")
    return 0


def transfer(
    source: Path, output: Path, air: Path, conditions: str, receiver_options: list[str]
) -> int:
    """Runs both ends, and returns the worse of their exit statuses."""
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
        if await_listener(air, receiver) and start("sdr-tx", "", "--input", source).wait() == 0:
            receiver.wait(PATIENCE_S)
    except (KeyboardInterrupt, subprocess.TimeoutExpired):
        pass
    finally:
        for process in processes:
            process.terminate()
    return max(abs(process.wait()) for process in processes)


def await_listener(air: Path, receiver: subprocess.Popen) -> bool:
    """What is sent before the receiver listens is lost, as on real air."""
    while receiver.poll() is None:
        try:
            os.close(os.open(air, os.O_WRONLY | os.O_NONBLOCK))
            return True
        except OSError:
            time.sleep(0.02)
    return False


if __name__ == "__main__":
    sys.exit(main())
