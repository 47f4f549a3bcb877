import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from polarsdr import Decoder
from polarsdr.link.format0 import FIRST, HEADER, LAST, Format0Framer, link_code
from polarsdr.link.listener import DecodedPayloads, Listener
from polarsdr.link.losses import describe


def test_the_header_is_sequence_flags_and_length():
    framer = Format0Framer(64)
    rows = np.packbits(np.vstack([framer.feed(b"abcdefghi"), framer.end_message()]), axis=1)
    assert [row.tobytes() for row in rows] == [b"\0\0\1\4abcd", b"\0\1\0\4efgh", b"\0\2\2\1i\0\0\0"]


@given(st.sampled_from([40, 67, 512, 4000]), st.lists(st.binary(max_size=600) | st.none()))
def test_frames_carry_the_bytes_as_one_message(k, pieces):
    framer = Format0Framer(k)
    payloads = [framer.drain() if piece is None else framer.feed(piece) for piece in pieces]
    rows = np.packbits(np.vstack([*payloads, framer.end_message()]), axis=1)
    sequence, flags, length = np.array([HEADER.unpack_from(row) for row in rows]).T
    carried = [row[4 : 4 + n].tobytes() for row, n in zip(rows, length, strict=True)]
    assert b"".join(carried) == b"".join(filter(None, pieces))
    assert sequence.tolist() == list(range(len(rows)))
    assert flags.tolist() == [FIRST * (i == 0) | LAST * (i == len(rows) - 1) for i in sequence]


def test_a_payload_must_have_room_for_a_byte():
    with pytest.raises(ValueError, match="k must be at least 40"):
        Format0Framer(39)


@pytest.mark.parametrize("options", [{}, {"crc": "crc16"}, {"crc": 0x1021, "crc_width": 16}])
def test_the_all_zero_word_is_never_a_good_frame(options):
    assert not Decoder(link_code(**options), "sc").decode(np.full(1024, 9.0)).crc_ok


def listener_of(frames):
    """A frame is its number and flags, or None if it failed. All follow on in time."""
    listener, count = Listener(40, 1, 1), len(frames)
    payloads = b"".join(HEADER.pack(*frame or (0, 0), 1) + b"x" for frame in frames)
    is_good = np.array([frame is not None for frame in frames], bool)
    rows = np.frombuffer(payloads, np.uint8).reshape(count, 5)
    listener.enter(
        DecodedPayloads("format-0", rows, is_good, np.arange(count), *[np.full(count, 0.3)] * 5)
    )
    return listener


def faults_of(frames):
    return describe(listener_of(frames).losses())


def messages(*lengths):
    flags = [FIRST * (i == 0) | LAST * (i == n - 1) for n in lengths for i in range(n)]
    return [(number % 65536, flag) for number, flag in enumerate(flags)]


@given(st.lists(st.integers(1, 6), min_size=1, max_size=6), st.data())
def test_the_ledger_counts_the_whole_messages_and_lists_the_gaps(lengths, data):
    sent = messages(*lengths)
    lost = data.draw(st.sets(st.integers(0, len(sent) - 1))) - {0, len(sent) - 1}
    came = [frame for frame in sent if frame[0] not in lost]
    ledger = listener_of(came).ledger
    assert {number for a, b in ledger.gaps for number in range(a, b + 1)} == lost
    assert (ledger.frames_missing, not faults_of(came)) == (len(lost), not lost)
    parts = np.split(np.arange(len(sent)), np.cumsum(lengths)[:-1])
    assert ledger.messages_whole == sum(lost.isdisjoint(part) for part in parts)


@pytest.mark.parametrize(
    ("frames", "fault"),
    [
        ([], "nothing came"),
        (messages(3) + [None] * 9, "9 frames failed outside the messages that came"),
        ([None] * 2 + messages(3), "2 frames failed outside the messages that came"),
        (messages(9)[3:], "3 frames are missing, by sequence number: 0-2"),
        (messages(9)[:-1], "a message's last frame never came"),
        (messages(9)[:4] + messages(9), "a message's last frame never came"),
        (messages(9) + messages(9)[1:], "1 frame is missing, by sequence number: 0"),
        (
            messages(65540)[:65534] + messages(65540)[65538:],
            "4 frames are missing, by sequence number: 65534-1",
        ),
    ],
)
def test_a_transfer_with_a_fault_is_not_whole(frames, fault):
    assert faults_of(frames) == [fault]


@pytest.mark.parametrize(
    "frames",
    [
        messages(70_000),
        messages(65536, 3),
        messages(5) * 2,
        messages(2, 3)[2:],
        [None, *messages(2)],
        messages(1) * 3,
    ],
)
def test_wrapping_restarting_and_joining_between_messages_are_no_faults(frames):
    assert not faults_of(frames)


def test_every_gap_is_listed():
    (fault,) = faults_of(messages(5001)[::2])
    assert fault.startswith("2,500 frames") and fault.endswith("4997, 4999")


def test_repeated_frames_are_not_missing_ones():
    listener = listener_of([frame for frame in messages(9) for _ in range(3)])
    assert (describe(listener.losses()), listener.ledger.frames_repeated) == ([], 18)


def test_the_case_of_the_codes_kind_does_not_change_the_links_crc():
    assert link_code(code="Polar").crc == link_code().crc


@given(st.lists(st.integers(1, 50), min_size=1, max_size=4), st.data())
def test_what_is_delivered_does_not_depend_on_how_the_frames_are_batched(lengths, data):
    frames = messages(*lengths)
    few = st.lists(st.integers(0, len(frames) - 1), max_size=2)
    order = np.sort([*np.delete(np.arange(len(frames)), data.draw(few)), *data.draw(few)])
    payloads = np.array([[*HEADER.pack(*frame, 1), frame[0]] for frame in frames], np.uint8)
    is_good = ~np.isin(order, data.draw(few))
    at = order + 0.5 * (order > data.draw(st.integers(0, 200)))
    heard = DecodedPayloads("format-0", payloads[order.astype(int)], is_good, *[at] * 6)
    limit, results = data.draw(st.integers(1, 5)), []
    for step in (1, 13, 999):
        listener = Listener(40, 1, 1, messages=limit)
        batches = [heard.select(first, first + step) for first in range(0, len(order), step)]
        entries = [entry.tolist() for batch in batches for entry in listener.enter(batch)]
        results.append((entries, listener.take(), listener.losses(), listener.esn0_db))
    assert results[0] == results[1] == results[2]
