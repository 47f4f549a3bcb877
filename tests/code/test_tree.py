"""The nodes of the decoding tree."""

import re
from dataclasses import replace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from polarsdr import PolarCode
from polarsdr.code.embedding import mother_of
from polarsdr.code.tree import NodeKind, terminal_nodes

PATTERNS = {NodeKind.RATE0: "0*", NodeKind.REP: "0*1", NodeKind.RATE1: "11+", NodeKind.PARITY: "p"}


def kind_of(pattern):
    return next((kind for kind, rule in PATTERNS.items() if re.fullmatch(rule, pattern)), None)


@given(st.integers(1, 6).flatmap(lambda m: st.text("01p", min_size=2**m, max_size=2**m)))
def test_nodes_tile_the_code_and_fast_ones_are_as_large_as_can_be(pattern):
    bits = np.array(list(pattern))
    mother = replace(
        mother_of(PolarCode(len(bits), 1, None)),
        unfrozen=np.flatnonzero(bits == "1"),
        parity_bits={position: np.arange(position) for position in np.flatnonzero(bits == "p")},
    )
    assert [node.kind for node in terminal_nodes(mother, fast=False)] == list(map(kind_of, pattern))
    end = 0
    for kind, start, size in terminal_nodes(mother, fast=True):
        assert (start, start % size, kind) == (end, 0, kind_of(pattern[start : start + size]))
        parent = start - start % (2 * size)
        assert size == len(pattern) or kind_of(pattern[parent : parent + 2 * size]) is None
        end += size
    assert end == len(pattern)
