"""A Reticulum node whose only interface is a KISS port on loopback.

`python reticulum_node.py FOLDER PORT` answers, and prints the SHA-256 of the resource that it gets.
With `PACKETS FILE` added it calls: it sends that many packets, and then the file as a resource.
"""

import hashlib
import json
import queue
import sys
import time
from pathlib import Path

import RNS

# By default a node would also search the local network, and share itself with other programs.
CONFIG = """
[reticulum]
  enable_transport = no
  share_instance = no
[logging]
  loglevel = 0
[interfaces]
  [[polarsdr]]
    type = TCPClientInterface
    enabled = yes
    kiss_framing = True
    target_host = 127.0.0.1
    target_port = {port}
"""
PATIENCE_S = 60


def answer():
    destination = RNS.Destination(
        RNS.Identity(), RNS.Destination.IN, RNS.Destination.SINGLE, "polarsdr", "test"
    )
    destination.set_proof_strategy(RNS.Destination.PROVE_ALL)

    def concluded(resource):
        print(hashlib.sha256(resource.data.read()).hexdigest(), flush=True)

    def established(link):
        link.set_resource_strategy(RNS.Link.ACCEPT_ALL)
        link.set_resource_concluded_callback(concluded)

    destination.set_link_established_callback(established)
    sys.stdin.readline()
    destination.announce()
    sys.stdin.read()


def call(packets, data):
    events = queue.Queue()

    class Announces:
        aspect_filter = "polarsdr.test"

        def received_announce(self, destination_hash, announced_identity, app_data):
            events.put(announced_identity)

    RNS.Transport.register_announce_handler(Announces())
    print("listening", flush=True)
    destination = RNS.Destination(
        events.get(timeout=PATIENCE_S),
        RNS.Destination.OUT,
        RNS.Destination.SINGLE,
        "polarsdr",
        "test",
    )
    proven = 0
    for number in range(packets):
        receipt = RNS.Packet(destination, b"packet %d" % number).send()
        while receipt.status == RNS.PacketReceipt.SENT:
            time.sleep(0.005)
        proven += receipt.status == RNS.PacketReceipt.DELIVERED
    link = RNS.Link(destination, established_callback=events.put)
    events.get(timeout=PATIENCE_S)
    began = time.monotonic()
    RNS.Resource(data, link, auto_compress=False, callback=events.put)
    is_whole = events.get(timeout=PATIENCE_S).status == RNS.Resource.COMPLETE
    seconds = time.monotonic() - began
    print(json.dumps({"proven": proven, "is_whole": is_whole, "seconds": seconds}), flush=True)


if __name__ == "__main__":
    folder, port, *task = sys.argv[1:]
    Path(folder).mkdir()
    Path(folder, "config").write_text(CONFIG.format(port=port))
    RNS.Reticulum(folder)
    if task:
        call(int(task[0]), Path(task[1]).read_bytes())
    else:
        answer()
