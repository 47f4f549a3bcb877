"""A bare pyzmq relay from one address to another: the least that any receiver in Python costs."""

import sys

import zmq


def relay(source: str, target: str) -> None:
    """Publish on `target` each ZeroMQ message that `source` publishes, until killed."""
    with (
        zmq.Context() as context,
        context.socket(zmq.SUB) as inlet,
        context.socket(zmq.PUB) as outlet,
    ):
        inlet.subscribe(b"")
        inlet.connect(source)
        outlet.bind(target)
        while True:
            outlet.send(inlet.recv())


if __name__ == "__main__":
    relay(*sys.argv[1:])
