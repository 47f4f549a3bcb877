"""Watch a running flowgraph in a browser: its signal, its errors, its latency and its work."""

import argparse
import errno
import sys
from contextlib import closing, suppress
from typing import TYPE_CHECKING

from polarsdr.base import checks
from polarsdr.cli.status import StatusLine

if TYPE_CHECKING:
    from polarsdr.analysis.monitor.server import Monitor

DEFAULT_PORT = 8556
_QUEUED_SNAPSHOTS = 16  # few, since an old snapshot would be shown as new


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options of `polarsdr monitor`."""
    add = parser.add_argument
    add(
        "--publish",
        metavar="ADDRESS",
        help="where the receiver publishes (default: all your receivers on this machine)",
    )
    add("--port", type=int, help=f"the page's port (default {DEFAULT_PORT}, or else a free one)")
    add(
        "--host",
        default="127.0.0.1",
        help="where the page is served (default 127.0.0.1); 0.0.0.0 opens it to the whole network",
    )
    add("--curve-peer", metavar="FILE", help="the receiver's public key, if it uses CURVE")
    add("--curve-key", metavar="FILE", help="this side's secret key, if the receiver checks it")


def run(args: argparse.Namespace) -> int:
    """Serve the page until Ctrl-C, and return the exit status."""
    from polarsdr.analysis.monitor.subscriber import Subscriber
    from polarsdr.io.zmq.sockets import checked_address
    from polarsdr.stream.messages import SNAPSHOT

    address = checked_address("--publish", args.publish) if args.publish else None
    subscriber = Subscriber(address, [SNAPSHOT], _QUEUED_SNAPSHOTS, args.curve_key, args.curve_peer)
    warn = StatusLine(sys.stderr).warn
    with closing(subscriber), _listen(address, args.host, args.port) as monitor:
        if not monitor.is_local:
            warn("anyone who can reach this machine can see the page")
        with suppress(KeyboardInterrupt):
            watched = address or "your receivers"
            print(f"Watching {watched} at {monitor.url} (Ctrl-C stops)", flush=True)
            monitor.watch(subscriber, warn)
    return 0


def _listen(address: str | None, host: str, port: int | None) -> "Monitor":
    """Bind the server. Only the default port gives way to a free one if it is taken."""
    from polarsdr.analysis.monitor.server import Monitor

    wanted = DEFAULT_PORT if port is None else checks.integer("--port", port, 0, 65535)
    try:
        return Monitor(address, host, wanted)
    except OSError as error:
        if port is None and error.errno == errno.EADDRINUSE:
            return _listen(address, host, 0)
        raise
