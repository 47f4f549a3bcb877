"""The protocol against a model of its rule.

For any mix of senders, repeats, equal contents, restarts and losses: what is delivered was sent,
once and in order; all is delivered that the frames which came allow; and what is delivered and
what is counted add up to what was sent, from the first message that was heard to the last.
"""

import zlib
from itertools import groupby

from hypothesis import given, settings
from hypothesis import strategies as st

from polarsdr.link import format2
from polarsdr.modem.burst.shapes import MODES
from tests.link.frames import FrameSink, FrameSource, failed

IDS = [None, "A", "B", "an id with all its 32 bytes used"]


def with_crc(data):
    """All such data of one length has the same CRC-32."""
    return data + zlib.crc32(data).to_bytes(4, "little")


contents = st.builds(
    lambda fill, size: with_crc(bytes([fill]) * size),
    st.integers(0, 2),
    st.sampled_from([0, 28, 59, 100, 700]) | st.integers(0, 1500),
) | st.sampled_from([b"", b"\0"])
talkers = st.fixed_dictionaries(
    {
        "mode": st.sampled_from([*MODES]),
        "repair": st.sampled_from([0, 0, 0.1, 0.5, 2]),
        "repair_span": st.sampled_from([0.001, 0.05, 0.2]),
        "link_id": st.sampled_from(IDS),
    }
)
loss_rates = st.sampled_from([0, 0.05, 0.3, 0.7])


def packets_in(frames, packets):
    """For each frame, the numbers of the packets of which it holds a part."""
    number = done = 0
    for frame in frames:
        touched, left = set(range(number, number + frame.endings)), frame.user_bytes
        for _ in range(frame.endings):
            left -= len(packets[number]) - done
            number, done = number + 1, 0
        done += left
        yield touched | ({number} if left else set())


def usable(frames, came):
    """For each frame, whether it came, or enough of its group did to stand in for it."""
    is_repair = [format2.kind_of(frame.payload) == format2.REPAIR for frame in frames]
    stretches = [[*places] for _, places in groupby(range(len(frames)), is_repair.__getitem__)]
    result = list(came)
    for data, repairs in zip(stretches[::2], stretches[1::2], strict=False):
        if sum(came[place] for place in data + repairs) >= len(data):
            for place in data:
                result[place] = True
    return result


def expected_packets(frames, came, packets):
    """The numbers of those that must be delivered, and how many the receiver can know of."""
    parts = list(zip(packets_in(frames, packets), usable(frames, came), strict=True))
    seen = {number for numbers, is_usable in parts if is_usable for number in numbers}
    broken = {number for numbers, is_usable in parts if not is_usable for number in numbers}
    return sorted(seen - broken), max(seen) - min(seen) + 1 if seen else 0


def mixed(queues, rng):
    """The items of all queues, with the order within each kept."""
    turns = [iterator for queue in queues for iterator in [iter(queue)] * len(queue)]
    rng.shuffle(turns)
    return list(map(next, turns))


@settings(max_examples=250)
@given(
    st.lists(
        st.tuples(talkers, st.lists(st.lists(contents, min_size=1, max_size=8), max_size=4)),
        min_size=1,
        max_size=3,
    ),
    loss_rates,
    st.sampled_from([None, "A"]),
    st.randoms(use_true_random=True),
    st.integers(0, 99),
)
def test_packets_come_once_and_in_order_or_are_counted(runs, loss_rate, wanted, rng, seed):
    rng.seed(seed)
    airs, musts, known, sent = [], [], 0, 0
    for number, (keywords, bursts) in enumerate(runs):
        source, packets = FrameSource(**keywords), [packet for burst in bursts for packet in burst]
        frames = [f for burst in bursts for f in source.packets(*burst, ends_group=seed % 2)]
        frames += source.packets()
        came = [rng.random() >= loss_rate for _ in frames]
        numbers, span = expected_packets(frames, came, packets)
        is_wanted = wanted in (None, keywords["link_id"])
        musts.append([packets[each] for each in numbers if is_wanted])
        known, sent = known + span * is_wanted, sent + len(packets)
        # Senders take no time from each other, as on channels of their own.
        heard = [f._replace(seconds=0) for f, does in zip(frames, came, strict=True) if does]
        repeated = [frame for frame in heard for _ in range(rng.choice([1, 1, 1, 2]))]
        airs.append([(number, frame) for frame in repeated])

    sink, got = FrameSink(wanted), [[] for _ in runs]
    for number, frame in mixed(airs, rng):
        got[number] += sink.hear([frame])
        assert all(m.link_id == runs[number][0]["link_id"] for m in sink.messages)
        sink.messages.clear()
    late = sink.wait(60)
    assert [each == must[: len(each)] for each, must in zip(got, musts, strict=True)] == [1] * len(
        got
    )
    rests = [must[len(each) :] for each, must in zip(got, musts, strict=True)]
    assert sorted(late) == sorted(packet for rest in rests for packet in rest)
    delivered = sum(map(len, musts))
    assert known <= delivered + sink.lost <= sent
    if not loss_rate:
        assert (late, sink.lost) == ([], 0)
    if not wanted and not any(keywords["repair"] for keywords, _ in runs):
        assert delivered + sink.lost == known

    lost = sink.lost
    assert sink.hear([frame for air in airs for _, frame in air]) + sink.wait(60) == []
    assert sink.lost == lost


@settings(max_examples=250)
@given(
    talkers,
    st.lists(st.lists(st.tuples(st.sampled_from("ab"), st.integers(0, 2)), max_size=6), max_size=3),
    st.sampled_from([0, 40, 600]),
    loss_rates,
    st.randoms(use_true_random=True),
    st.integers(0, 99),
)
def test_files_add_up_over_sendings_and_may_change_back(keywords, runs, size, loss_rate, rng, seed):
    """The model keeps the shards of each version, and the version that each name has now."""
    rng.seed(seed)
    sink, folder, shards, sent_between = FrameSink(), {}, {}, set()
    heard, long_gaps = set(), []
    for files in runs:
        source, unheard, has_begun = FrameSource(**keywords), [], False
        for name, version in files:
            frames = source.file(data := with_crc(bytes([version]) * size), name)
            needed = 1 + next(place for place, frame in enumerate(frames) if frame.endings)
            rate = rng.choice([loss_rate, loss_rate, float(loss_rate > 0)])
            came = [place for place in range(len(frames)) if rng.random() >= rate]
            must = []
            if came and folder.get(name) != data:
                held = shards.setdefault((name, data), set())
                held.update(came)
                if len(held) >= needed:
                    must, folder[name] = [data], data
                    del shards[name, data]
                    sent_between.discard((name, data))
            assert sink.hear([frames[place] for place in came]) == must
            if came:
                sent_between |= {each for each in unheard if folder.get(each[0]) != each[1]}
                if len(unheard) > 1:
                    long_gaps.append(unheard)
                heard.add((name, data))
                unheard, has_begun = [], True
            elif has_begun:
                unheard.append((name, data))
    # Only a gap's last file is named, so if that one is known, the rest may pass for repeats.
    sent_between -= {each for gap in long_gaps if gap[-1] in heard for each in gap}
    assert {m.name: m.data for m in sink.messages} == folder
    assert sink.lost >= len(shards)
    if sent_between - {(m.name, m.data) for m in sink.messages}:
        assert sink.lost
    if not loss_rate:
        assert not sink.lost


@given(talkers, st.lists(st.booleans(), min_size=2, max_size=12), st.booleans())
def test_files_that_are_lost_whole_are_counted_until_they_are_sent_again(keywords, came, fail):
    came[0] = came[-1] = True
    sink, source = FrameSink(), FrameSource(**keywords)
    for number, does in enumerate(came):
        frames = source.file(b"same", f"{number}")
        sink.hear(frames if does else failed(frames) * fail)
    assert (len(sink.messages), sink.lost) == (sum(came), came.count(False))
    source = FrameSource(**keywords)
    for number in range(len(came)):
        sink.hear(source.file(b"same", f"{number}"))
    assert (len(sink.messages), sink.faults) == (len(came), [])


@given(talkers, st.lists(st.binary(max_size=400), min_size=1, max_size=6), st.data())
def test_a_pipe_flows_and_is_whole_only_if_all_of_it_came(keywords, pieces, data):
    source, sink, frames = FrameSource(**keywords), FrameSink(), []
    for count, piece in enumerate(pieces, 1):
        frames += (burst := source.pipe(piece))
        assert sink.hear(burst) == [] and sink.flow == b"".join(pieces[:count])
    frames += (burst := source.pipe(b"", ends=True))
    whole = b"".join(pieces)
    assert sink.hear(burst) == [whole] and not sink.faults

    came = data.draw(st.lists(st.booleans(), min_size=len(frames), max_size=len(frames)))
    sink, flow, done = FrameSink(), b"", 0
    got = sink.hear(f._replace(seconds=0) for f, does in zip(frames, came, strict=True) if does)
    got += sink.wait(60)
    is_whole = True
    for frame, is_usable in zip(frames, usable(frames, came), strict=True):
        flow += whole[done : done + frame.user_bytes] if is_usable else b""
        done += frame.user_bytes
        is_whole &= is_usable or format2.kind_of(frame.payload) == format2.REPAIR
    assert (sink.flow, got, not sink.faults) == (flow, [whole] * is_whole, is_whole)
