"""The test vectors of the link's signal, as docs/link-vectors.json holds them."""

import json
from typing import Any

import numpy as np

from polarsdr.code.embedding import Code
from polarsdr.code.polar import PolarCode
from polarsdr.link.format0 import link_code
from polarsdr.link.sender import FORMAT_0, PayloadBatch, Sender
from polarsdr.modem.burst.shapes import MODES, SHAPES
from polarsdr.modem.burst.waveform import Waveform

_ABOUT = (
    "A frozen set is a mask in hexadecimal, with 1 for unfrozen and position 0 in the top bit. "
    "The senders have 250,000 symbols/s, and number their data frames from 0."
)
_HELLO = {"link_id": "A", "messages": ["hello"]}
_CASES: dict[str, dict[str, Any]] = {
    "format 0": {"mode": FORMAT_0, "messages": ["hello"]},
    **{mode: {"mode": mode} | _HELLO for mode in MODES},
    "packets with repair": _HELLO
    | {"mode": "qpsk-3/4", "repair": 0.5, "messages": ["one", "", "polar " * 12, "four"]},
    "a pipe": _HELLO | {"mode": "qpsk-3/4", "flows": True},
    "a file with repair": _HELLO
    | {"mode": "qpsk-3/4", "repair": 0.5, "name": "a.txt", "messages": ["polar " * 18]},
}


def link_vectors() -> str:
    """Return the text of docs/link-vectors.json."""
    code = link_code()
    masks = {"format 0": _mask(code)}
    masks |= {f"{shape.mode}, n={shape.n}": _mask(shape.code) for shape in SHAPES}
    bursts = {title: case | _burst(code, case) for title, case in _CASES.items()}
    vectors = {"about": _ABOUT, "version": 2, "unfrozen": masks, "bursts": bursts}
    return json.dumps(vectors, indent=1) + "\n"


def _mask(code: Code) -> str:
    assert isinstance(code, PolarCode)
    positions = np.arange(1 << (code.n - 1).bit_length())
    return np.packbits(np.isin(positions, code.info_positions)).tobytes().hex()


def _burst(code: Code, case: dict[str, Any]) -> dict[str, Any]:
    keywords = {key: case[key] for key in ("mode", "repair", "link_id") if key in case}
    sender = Sender(code, Waveform(code.n), **keywords, first_frame=0)
    batches: list[PayloadBatch] = []
    for message in case["messages"]:
        batches += sender.add(message.encode(), True, case.get("name"), case.get("flows", False))
    batches += [*sender.drain(), *sender.end_group()]
    symbols = [each.layout.symbols(each.code.encode(each.payloads)).ravel() for each in batches]
    phases = np.rint(np.angle(np.concatenate(symbols)) * 4 / np.pi).astype(int) % 8
    rows = [row for each in batches for row in np.packbits(each.payloads, axis=1)]
    numbers = [s.number for s in SHAPES if (s.mode, s.payload_bytes) == (sender.mode, len(rows[0]))]
    about = {"shape": numbers[0]} if numbers else {}
    payloads = [row.tobytes().hex() for row in rows]
    return about | {"payloads": payloads, "phases": "".join(map(str, phases))}
