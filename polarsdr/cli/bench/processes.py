"""Running a flowgraph in a process of its own, to measure it from outside."""

import json
import os
import socket
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from polarsdr.stream.context import RunError


def free_port() -> int:
    """A TCP port on loopback that is free at this moment."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def start_flowgraph(flowgraph: str, options: Sequence[str]) -> subprocess.Popen[bytes]:
    """Start `polarsdr run` with these options. `summary_of` reads its output."""
    command = [sys.executable, "-m", "polarsdr", "run", flowgraph, "--json", *options]
    return subprocess.Popen(command, stdout=subprocess.PIPE)


def summary_of(process: subprocess.Popen[bytes]) -> dict[str, Any]:
    """Wait for a flowgraph's process to end, and return its summary."""
    output = process.communicate()[0]
    if process.returncode:
        raise RunError(f"the flowgraph ended with status {process.returncode}")
    return json.loads(output)


@contextmanager
def separate_cores() -> Iterator[Callable[[int], None]]:
    """Pin this process to one core, and yield a function that pins a process id to the others.

    Neither does anything on a single core, or on a system without CPU affinity.
    """
    if not hasattr(os, "sched_getaffinity") or len(cores := os.sched_getaffinity(0)) < 2:
        yield lambda pid: None
        return
    own = {min(cores)}
    os.sched_setaffinity(0, own)
    try:
        yield lambda pid: os.sched_setaffinity(pid, cores - own)
    finally:
        os.sched_setaffinity(0, cores)
