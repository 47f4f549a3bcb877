"""Files from a sender's folder, and into a receiver's."""

import os
import tempfile
import unicodedata
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from polarsdr.io.packets import outbox
from polarsdr.io.packets.folder import FolderOutlet
from polarsdr.link.message import Message

pieces = st.sampled_from(["/", "..", ".", "\\", "-", " ", "a", "\0", "\x1b[2J", "\u202e", "ü" * 70])
names = st.lists(pieces | st.text(max_size=3), max_size=8).map("".join)


def files_in(folder):
    paths = [path for path in Path(folder).rglob("*") if path.is_file()]
    return {str(path.relative_to(folder)): path.read_bytes() for path in paths}


def received(folder, sent, overwrite=False):
    outlet = FolderOutlet(str(folder), overwrite, pytest.fail)
    for name, data in sent:
        outlet.put(Message(data, name=name))
    return files_in(folder)


@given(st.lists(names, max_size=6, unique=True), st.booleans())
@example(["a:b", "a_b", "a", "a/b", "a-2", "../a", "/a"], True)
@example(["x" * 255 + "1", "x" * 255 + "2"], True)
def test_any_names_give_a_harmless_file_each_inside_the_folder(names, overwrite):
    sent = [(name, b"%d" % number) for number, name in enumerate(names)]
    with tempfile.TemporaryDirectory() as top:
        files = received(Path(top, "a", "in"), sent, overwrite)
        assert len(files_in(top)) == len(files)
    assert sorted(files.values()) == [data for _, data in sent]
    assert not [part for name in files for part in name.split("/") if part[0] in ".- "]
    assert not [c for name in files for c in name if unicodedata.category(c)[0] == "C"]


def test_ordinary_names_are_kept_and_numbered_unless_they_may_be_replaced(tmp_path):
    dotted, longest = "2026.12.30_station-north_measurement_run_1", "x" * 251 + ".txt"
    sent = [(name, data) for name in (dotted, longest, "sub/ü.txt") for data in (b"1", b"2")]
    assert received(tmp_path / "new", sent, overwrite=True) == dict(sent)
    numbered = [dotted, f"{dotted}-2", longest, f"{'x' * 249}-2.txt", "sub/ü.txt", "sub/ü-2.txt"]
    assert received(tmp_path / "all", sent) == dict(zip(numbered, [b"1", b"2"] * 3, strict=True))


def test_links_in_the_folder_are_never_followed(tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "outside").mkdir()
    (tmp_path / "outside/x").write_bytes(b"mine")
    (tmp_path / "in/sub").symlink_to(tmp_path / "outside")
    (tmp_path / "in/x").symlink_to(tmp_path / "outside/x")
    files = received(tmp_path / "in", [("sub/x", b"1"), ("x", b"2")], overwrite=True)
    assert files == {"sub-2/x": b"1", "x": b"2"}
    assert files_in(tmp_path / "outside") == {"x": b"mine"}


def test_receivers_that_share_a_folder_replace_nothing(tmp_path):
    sent = [[("status.txt", b"%d %d" % (who, i)) for i in range(40)] for who in range(4)]

    def receive(files):
        outlet = FolderOutlet(str(tmp_path), False, pytest.fail)
        for name, data in files:
            outlet.put(Message(data, name=name))

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(receive, sent))
    assert len(set(files_in(tmp_path).values())) == 160


def test_a_file_that_cannot_be_written_is_counted_and_the_next_is_tried(tmp_path):
    warnings = []
    outlet = FolderOutlet(str(tmp_path / "in"), False, warnings.append)
    (tmp_path / "in").rmdir()
    outlet.put(Message(b"1", name="a"))
    (tmp_path / "in").mkdir()
    outlet.put(Message(b"2", name="b"))
    assert (outlet.dropped, len(warnings), files_in(tmp_path)) == (1, 1, {"in/b": b"2"})


def test_a_listing_enters_subfolders_and_names_what_it_passes_over(tmp_path):
    for name in ("b", "sub/deep/c", ".git/config", "sub/.env"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    os.mkfifo(tmp_path / "pipe")
    for name, target in {"loop": ".", "link": "b", "broken": "nowhere"}.items():
        (tmp_path / name).symlink_to(target)
    found = outbox.listing(str(tmp_path))
    assert found.files == ["b", "broken", "link", "sub/deep/c"]
    assert found.passed_over == [".git", "loop", "pipe", "sub/.env"]


@pytest.mark.parametrize("rewrites", [2, 99])
def test_a_file_that_changes_while_it_is_copied_is_never_a_mixture(tmp_path, monkeypatch, rewrites):
    path, versions = tmp_path / "log", [bytes([i]) * (50 + i) for i in range(rewrites + 1)]
    final, spool = versions[-1], outbox.spool

    def spool_that_rewrites():
        copy = spool()
        if versions:
            path.write_bytes(versions.pop(0))
        return copy

    path.write_bytes(versions.pop(0))
    for name, value in {"spool": spool_that_rewrites, "_PIECE_BYTES": 20, "_PAUSE_S": 0}.items():
        monkeypatch.setattr(outbox, name, value)
    if rewrites == 2:
        assert outbox.snapshot_file(str(path)).read() == final
    else:
        with pytest.raises(ValueError, match="keeps changing"):
            outbox.snapshot_file(str(path))
