import os

import pytest
import zmq
import zmq.auth

from polarsdr.io.zmq.sockets import Endpoint, checked_address, is_local


@pytest.mark.parametrize("text", ["5555", ":5555", "localhost:5555", " tcp://127.0.0.1:5555"])
def test_an_address_is_on_loopback_unless_it_says_otherwise(text):
    assert checked_address("address", text) == "tcp://127.0.0.1:5555"


@pytest.mark.parametrize(
    "text",
    [
        *("", "http://127.0.0.1:1", "tcp://127.0.0.1", "70000", "tcp://-a:1", "tcp://[1:::]:1"),
        *("ipc://", "ipc://@", "ipc://file\0s"),
    ],
)
def test_a_wrong_address_is_named(text):
    with pytest.raises(ValueError, match="publish must be a ZeroMQ address"):
        checked_address("publish", text)


def test_which_addresses_are_local():
    assert all(map(is_local, ["tcp://127.0.0.2:1", "tcp://[::1]:1", "ipc:///a"]))
    assert not any(map(is_local, ["tcp://*:1", "tcp://0.0.0.0:1", "tcp://eth0:1"]))


@pytest.mark.parametrize("curve", [False, True])
def test_binding_beyond_loopback_warns_unless_curve_is_on(curve, tmp_path, monkeypatch):
    monkeypatch.setattr("polarsdr.io.zmq.sockets.is_local", lambda address: False)
    warnings = []
    endpoint = Endpoint(zmq.PUB, zmq.auth.create_certificates(tmp_path, "a")[1] if curve else None)
    endpoint.bind("tcp://127.0.0.1:*", warnings.append)
    endpoint.close()
    assert ["CURVE" in warning for warning in warnings] == ([] if curve else [True])


def test_wrong_key_files_are_named(tmp_path):
    public, _ = zmq.auth.create_certificates(tmp_path, "a")
    secret = zmq.curve_keypair()[1].decode()
    for name, wrong in {"mixed": zmq.curve_keypair()[0].decode(), "letter": "~" * 40}.items():
        (tmp_path / name).write_text(f'public-key = "{wrong}"\nsecret-key = "{secret}"')
    for path, cause in [
        (tmp_path / "mixed", "damaged"),
        (tmp_path / "letter", "not a CURVE"),
        (public, "no secret key"),
        (__file__, "not a CURVE"),
        ("no", "cannot read"),
    ]:
        with pytest.raises(ValueError, match=cause):
            Endpoint(zmq.PUB, path)


def test_an_ipc_path_is_never_taken_from_a_file_or_a_listener(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ipc")
    (folder / "file").write_text("precious")
    first, second = Endpoint(zmq.PUB), Endpoint(zmq.PUB)
    first.bind(f"ipc://{folder}/s", print)
    for name, kind, cause in [("file", ValueError, "exists"), ("s", OSError, "in use")]:
        with pytest.raises(kind, match=cause):
            second.bind(f"ipc://{folder}/{name}", print)
    first.close(), second.close()
    assert (folder / "file").read_text() == "precious"


def test_a_place_that_cannot_be_bound_is_a_wrong_call(tmp_path):
    endpoint = Endpoint(zmq.PUB)
    with pytest.raises(ValueError, match="Give an IP address or an interface"):
        endpoint.bind("tcp://no-such-interface:*", print)
    with pytest.raises(ValueError, match="No such file"):
        endpoint.bind(f"ipc://{tmp_path}/a/b", print)
    endpoint.close()


@pytest.mark.parametrize("text", ["*", "0", "00", "ipc://*"])
def test_a_wildcard_cannot_be_connected_to(text):
    endpoint = Endpoint(zmq.SUB)
    with pytest.raises(ValueError, match="in full"):
        endpoint.connect(checked_address("address", text))
    endpoint.close()


def test_a_server_with_listed_clients_can_try_a_second_address(tmp_path):
    public, secret = zmq.auth.create_certificates(tmp_path, "a")
    first, second = Endpoint(zmq.PUB), Endpoint(zmq.PUB, secret, public)
    taken = first.bind("tcp://127.0.0.1:*", print)
    with pytest.raises(OSError, match="in use"):
        second.bind(taken, print)
    assert second.bind("tcp://127.0.0.1:*", print) != taken
    first.close(), second.close()


@pytest.mark.parametrize("address", ["tcp://127.0.0.1:*", "tcp://[::1]:*", "ipc://@polarsdr-{}"])
def test_the_largest_message_passes_under_curve(address, tmp_path, monkeypatch):
    monkeypatch.setattr("polarsdr.io.zmq.sockets.MAX_MESSAGE_BYTES", 10_000)
    public, secret = zmq.auth.create_certificates(tmp_path, "a")
    sender, receiver = Endpoint(zmq.PUSH, secret), Endpoint(zmq.PULL, None, public)
    try:
        receiver.connect(sender.bind(address.format(os.getpid()), print))
    except (OSError, ValueError) as error:
        assert "[" in address
        pytest.skip(f"no IPv6 here: {error}")
    else:
        sender.socket.send(bytes(10_000))
        assert receiver.socket.poll(10_000) and len(receiver.socket.recv()) == 10_000
    finally:
        sender.close(), receiver.close()
