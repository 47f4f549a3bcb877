import json

from polarsdr.io.zmq.pmt_pdu import pack_pdu
from tests.support import outside_data


def test_a_pdu_without_metadata():
    assert pack_pdu({}, b"\xde\xad\xbe\xef").hex() == "07060a00000000040100deadbeef"


def test_equals_what_gnu_radio_sent():
    captures = json.loads(outside_data("gnuradio/zeromq.json").read_text())["pdus"]
    # One capture holds an unsigned integer, which we never send.
    cases = [c for c in captures if c["vector_type"] == "u8" and "offset" not in c["metadata"]]
    assert len(cases) == 4
    for case in cases:
        assert [[pack_pdu(case["metadata"], bytes(case["vector"])).hex()]] == case["messages"]
