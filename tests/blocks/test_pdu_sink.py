import pytest
import zmq
import zmq.auth

from polarsdr.cli.bench.processes import free_port
from tests.streaming import new_peer, receiver, running, soft_samples


@pytest.mark.parametrize(("socket", "kind"), [("pub", zmq.SUB), ("push", zmq.PULL)])
def test_curve_gives_pdus_only_to_the_listed_reader(socket, kind, tmp_path):
    payloads, samples = soft_samples(20)
    server = zmq.auth.create_certificates(tmp_path, "server")
    friend = zmq.auth.create_certificates(tmp_path, "friend")
    address = f"tcp://127.0.0.1:{free_port()}"
    settings = {"socket": socket, "wait": True, "curve_key": server[1], "curve_peer": friend[0]}
    options = {"pdu": address} | {f"pdu.{key}": value for key, value in settings.items()}

    def new_reader(keys):
        reader = peer.context.socket(kind)
        if keys:
            reader.curve_serverkey = zmq.auth.load_certificate(server[0])[0]
            reader.curve_publickey, reader.curve_secretkey = keys
        if kind == zmq.SUB:
            reader.subscribe(b"")
        return reader

    with new_peer() as peer, running(receiver(peer, **options)) as summary:
        strangers = [new_reader(None), new_reader(zmq.curve_keypair())]
        for stranger in strangers:
            refusals = stranger.get_monitor_socket(zmq.EVENT_DISCONNECTED)
            stranger.connect(address)
            refusals.recv_multipart()
            stranger.disable_monitor()
        reader = new_reader(zmq.auth.load_certificate(friend[1]))
        reader.connect(address)
        peer.bind()
        peer.send(samples, 0)
        received = [reader.recv()[-payloads.shape[1] :] for _ in payloads]
        assert not any(stranger.poll(0) for stranger in strangers)
    assert b"".join(received) == payloads.tobytes() and summary["pdus_sent"] == 20
