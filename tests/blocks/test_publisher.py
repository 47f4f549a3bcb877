"""The publisher's private socket, and its topic `messages`."""

import json
import os
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from pathlib import Path

import pytest
import zmq
import zmq.auth

from polarsdr.analysis.monitor.subscriber import Subscriber
from polarsdr.blocks.publisher import Publisher
from polarsdr.io.zmq import private
from polarsdr.link.message import Message
from polarsdr.stream.batches import Messages
from polarsdr.stream.context import Context, Shared
from polarsdr.stream.rows import blank_rows
from tests.analysis.recorded import wait_for


@pytest.fixture
def opened():
    with ExitStack() as stack:

        def open_one(name="zmq-rx", **keys):
            publisher = stack.enter_context(closing(Publisher(**keys)))
            publisher.open(Context(Shared({"name": name})))
            return publisher

        yield open_one


def path_of(publisher):
    scheme, _, path = publisher.counts()["publish"].partition("://")
    assert scheme == "ipc"
    return Path(path)


def hears(subscriber, publisher):
    publisher.write_rows(blank_rows(1))
    parts = subscriber.receive(0.01)
    return parts and json.loads(parts[1])["run"] == publisher.context.run


def test_only_the_user_can_reach_the_socket_and_it_goes_with_the_run(opened):
    path = path_of(publisher := opened())
    assert path.is_socket() and path.name == "zmq-rx-1.pub"
    assert (path.parent.stat().st_mode & 0o777, path.parent.stat().st_uid) == (0o700, os.getuid())
    publisher.close()
    assert not list(path.parent.iterdir())


def test_receivers_that_start_together_get_a_socket_each(opened):
    with ThreadPoolExecutor(6) as threads:
        names = [path_of(each).stem for each in threads.map(opened, ["rx"] * 6)]
    assert sorted(names) == [f"rx-{number}" for number in range(1, 7)]


def test_the_sockets_of_killed_receivers_are_cleared_away(opened):
    for name in ("zmq-rx-1.pub", "other-1.pub"):
        with socket.socket(socket.AF_UNIX) as left:
            left.bind(str(private.private_folder() / name))
    path = path_of(opened())
    assert path.name == "zmq-rx-1.pub"
    assert set(path.parent.iterdir()) == {path, path.with_suffix(".ctl")}


def test_long_and_odd_names_fit_and_sessions_stay_apart(opened, tmp_path, monkeypatch):
    folders = []
    for letter in "ab":
        (session := tmp_path / (letter * 120)).mkdir(0o700)
        monkeypatch.setenv("XDG_RUNTIME_DIR", str(session))
        publisher = opened("../é *" + "x" * 200)
        with closing(Subscriber(None, [b"telemetry"], 10)) as subscriber:
            wait_for(lambda: hears(subscriber, publisher))  # noqa: B023
        folders.append(path_of(publisher).parent)
        assert folders[-1] == private.private_folder()
        publisher.close()
        folders[-1].rmdir()
    assert folders[0] != folders[1]


def test_a_folder_that_others_can_open_is_not_used():
    (usual := private.private_folder()).chmod(0o755)
    other = private.private_folder()
    usual.chmod(0o700)
    assert other != usual and other.stat().st_mode & 0o777 == 0o700
    other.rmdir()


def test_a_link_in_the_folders_place_is_not_followed(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path)
    with pytest.raises(PermissionError, match="not a folder of your own"):
        private._made_private(tmp_path / "link")


def test_a_subscriber_follows_restarts_and_needs_no_keys_on_the_private_socket(opened, tmp_path):
    public, secret = zmq.auth.create_certificates(tmp_path, "key")
    with closing(Subscriber(None, [b"telemetry"], 10)) as subscriber:
        for keys in ({}, {"publish": "*", "curve_key": secret, "curve_peer": public}):
            publisher = opened(**keys)
            wait_for(lambda: hears(subscriber, publisher))  # noqa: B023
            publisher.close()


def test_the_topic_messages_has_the_facts_and_the_bytes(opened):
    publisher = opened()
    sent = Message(b"", link_id="a"), Message(b"\0text", name="é.txt", esn0_db=3.0)
    publisher.write(Messages(sent))  # before anybody listens
    with closing(Subscriber(None, [b"messages", b"telemetry"], 10)) as subscriber:
        wait_for(lambda: hears(subscriber, publisher))
        publisher.write(Messages(sent))
        got = []
        while len(got) < 2:
            if (parts := wait_for(lambda: subscriber.receive(0.1)))[0] == b"messages":
                got.append(parts)
    for number, (message, (_, header, body)) in enumerate(zip(sent, got, strict=True), 2):
        run = {"version": 1, "run": publisher.context.run, "number": number}
        assert (json.loads(header), body) == (run | message.facts(), message.data)
