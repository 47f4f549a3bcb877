"""Frozen sets and reliability orders, in the forms that programs and people write."""

import contextlib
import io
import json
import textwrap

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from polarsdr import PolarCode
from polarsdr.code.construction import llr_means
from tests.support import outside_data

N, K = 2048, 1024  # half rate: the count cannot tell frozen from unfrozen
MEANS = llr_means(N, 0.7)
ORDER = np.argsort(MEANS, kind="stable")
INFO, FROZEN = np.sort(ORDER[-K:]), np.sort(ORDER[:-K])
MASK = np.isin(np.arange(N), FROZEN)
MASK_DIGITS = "".join("0" if is_frozen else "1" for is_frozen in MASK)
with np.errstate(divide="ignore"):
    SCORES = 1 / MEANS  # the worst are infinite


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("frozen") / "code.txt"

    def read(content, n=N, k=K, **keywords):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return PolarCode(n, k, None, frozen_file=path, **keywords).info_positions.tolist()

    return read


def joined(numbers, separator=" ", form="{}"):
    return separator.join(form.format(number) for number in numbers)


def table(form, numbers=ORDER):
    return "\n".join(form.format(*row) for row in enumerate(numbers))


def npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


def mat(**arrays):
    savemat(file := io.BytesIO(), arrays)
    return file.getvalue()


def test_other_programs_files():
    cases = json.loads(outside_data("frozen/expected.json").read_text())["cases"]
    assert len(cases) == 6
    for case in cases:
        code = PolarCode(
            case["N"], case["K"], None, frozen_file=outside_data("frozen") / case["file"]
        )
        assert code.info_positions.tolist() == case["info_positions"], case["file"]


FORMS = {
    "worst first": joined(ORDER),
    "best first from 1": joined(ORDER[::-1] + 1, "\n"),
    "frozen": str(FROZEN.tolist()),
    "frozen from 1": joined(FROZEN + 1, ";"),
    "unfrozen from 1, unsorted": joined(ORDER[-K:] + 1, "\t"),
    "frozen mask": joined(MASK.astype(int), ","),
    "unfrozen mask of words": str((~MASK).tolist()),
    "mask without separators": textwrap.fill(joined(MASK.astype(int), ""), 64),
    "mask in a table": "position,frozen\n" + table("{},{:d}", MASK.tolist()),
    "aff3ct": f"{N}\nawgn\n0.84\n{joined(ORDER[::-1])} ",
    "aff3ct with a title": f"From the lab\n\n{N}\r\nAWGN\r\n*\r\n{joined(ORDER[::-1])}",
    "rank and position": table("{};{}"),
    "position and rank": "position,rank\n" + table("{},{}", np.argsort(ORDER)),
    "mask after keys": f"block_length {N}\ninfo_bits_mask {MASK_DIGITS}\n",
    "mask amid keys": f"seed 10000000\ntaps 1 0 1 1\nmask = {MASK_DIGITS}\ncrc none\n",
    "wrapped mask after keys": f"N {N}\nmask {textwrap.fill(MASK_DIGITS, 64)}",
    "positions after keys": f"K {K}\nfrozen {joined(FROZEN)}",
    "what polarsdr code prints": joined(INFO) + "\n",
    "pandas": ",rank,position\n" + table("{0},{0},{1}"),
    "pandas set": ",frozen\n" + table("{},{}", FROZEN),
    "notes": "Design 7 for N=2048\n\nrank,position,note\n" + table('{},{},"run 3, good"'),
    "thousands": table("{:,};{:,}"),
    "thousands, quoted": table('"{:,}","{:,}"'),
    "thousands, German": table("{:,};{:,}").replace(",", "."),
    "savetxt": "# order\n" + joined(ORDER, "\n", "{:.18e}"),
    "three decimals": joined(ORDER, "\n", "{:.3f}"),
    "matlab": f"N = 2048; % length\nQ = [{joined(ORDER[:9] + 1)} ...\n{joined(ORDER[9:] + 1)}];",
    "c": f"/* 1 2 3 */ const int q[{N}] = {{\n{textwrap.fill(joined(ORDER, ', '))}\n}};",
    "numpy": f"frozen = np.array([{joined(FROZEN, ', ', 'np.int64({})')}], dtype=np.int32)",
    "json": json.dumps({"n": N, "frozen": FROZEN.tolist()}, indent=2),
    "label": f"N: {N}\nfrozen bits: {joined(FROZEN, chr(0xA0))}\nend of list",
    "position and rank, by rank": "position,rank\n" + table("{1},{0}"),
    "position and rank, best first": "position,rank\n" + table("{},{}", N - np.argsort(ORDER)),
    "ranks": joined(np.argsort(ORDER)),
    "capacities": joined(MEANS, "\n", "{:.17g}"),
    "error counts": joined(np.rint(1e9 / (1 + MEANS)).astype(int), " \n"),
    "scores by position": "position,z\n" + table("{},{:.17e}", SCORES),
    "scores of five digits": "position,mean\n" + table("{},{:.5g}", MEANS),
    "scores by score": "\n".join(f"{place},{-MEANS[place]:.17g}" for place in ORDER),
    "hex words": "const uint32_t t[64] = { "
    + joined(np.packbits(MASK, bitorder="little").view("<u4"), ", ", "{:#x}")
    + ", };",
    "hex bytes": joined(np.packbits(~MASK), ", ", "0x{:02X}u"),
    "hex long words": joined(np.packbits(MASK, bitorder="little").view("<u8"), ",", "{:#x}ULL"),
    "mat": mat(N=N, Fr=np.c_[np.arange(N), ORDER].astype(float)),
    "mat vector": mat(Q=ORDER + 1),
    "mat in two rows": mat(Fr=np.array([np.arange(N), ORDER])),
    "npy": npy(ORDER),
    "npy mask": npy(MASK),
    **{
        encoding: f"Größe\r\n{joined(ORDER, chr(13) + chr(10))}".encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_every_way_to_write_a_code_gives_that_code(read, form):
    assert read(FORMS[form]) == INFO.tolist()


def test_an_order_serves_shorter_codes(read):
    assert read(joined(ORDER), 64, 20) == sorted(ORDER[ORDER < 64][-20:])


@given(st.integers(2, 8), st.integers(0, 1), st.booleans(), st.data())
def test_a_polar_set_is_recognised_unaided(read, stages, base, lists_frozen, data):
    n = 1 << stages
    k = data.draw(st.integers(1, n - 1))
    info = PolarCode(n, k, None, construction="5g").info_positions
    listed = np.delete(np.arange(n), info) if lists_frozen else info
    assert read(joined(listed + base), n, k) == info.tolist()


def test_a_doubtful_set_needs_its_format_and_base(read):
    with pytest.raises(ValueError, match=r'Say which: frozen_format="frozen", index_base=0; or'):
        read("2 3 5 6", 8, 4)
    with pytest.raises(ValueError, match=r"index_base=0; or .*index_base=1"):
        read("2 3 5 6", 8, 4, frozen_format="info")
    assert read("2 3 5 6", 8, 4, frozen_format="info", index_base=1) == [1, 2, 4, 5]
    assert read("2 3 5 6", 8, 4, frozen_format="frozen", index_base=0) == [0, 1, 4, 7]


def test_a_doubtful_order_needs_its_direction(read):
    ranks = np.random.default_rng(0).permutation(N)
    with pytest.raises(ValueError, match=r'Say which: frozen_format="best-first"'):
        read(joined(ranks))
    assert read(joined(ranks), frozen_format="best-first") == sorted(ranks[:K])


@pytest.mark.parametrize("form", ["worst first", "rank and position"])
def test_an_unlikely_format_is_obeyed_with_a_warning(read, form):
    with pytest.warns(UserWarning, match='looks like frozen_format="worst-first"'):
        assert read(FORMS[form], frozen_format="best-first") == FROZEN.tolist()


@pytest.mark.parametrize(
    ("content", "keywords", "message"),
    [
        ("", {}, "no list of numbers"),
        (b"PK\x03\x04\x14\x00\x00\x08", {}, "not text"),
        (npy(np.array([{}])), {}, "allow_pickle"),
        pytest.param(npy(ORDER).replace(b"}", b" ", 1), {}, "damaged .npy", id="npy header"),
        pytest.param(
            npy(ORDER).replace(b",), }" + b" " * 12, b"0" * 12 + b",), }"),
            {},
            "damaged .npy",
            id="npy size",
        ),
        (joined(FROZEN), {"k": K - 16}, "marks 1024 positions, but n=2048, k=1008 and 0 CRC"),
        (joined(FROZEN), {"n": 1024, "k": 512}, "neither a set for n=1024"),
        (joined(FROZEN), {"index_base": 1}, "does not fit index_base=1"),
        (joined(FROZEN), {"frozen_format": "best-first"}, 'It fits frozen_format="frozen"'),
        (joined(ORDER), {"frozen_format": "worst_first"}, "did you mean 'worst-first'"),
        (joined(ORDER[:-1]), {}, "marks 2047 positions"),
        (joined([*ORDER[:-1], 5]), {}, "lists 5 more than once"),
        (joined(range(N), "\n"), {}, "only counts from 0 to 2047"),
        (str(ORDER), {}, "no list of numbers|'...'"),
        (FORMS["aff3ct"], {"n": 1024, "k": 512}, "for n=2048 alone"),
        ("0 1\n2 4 x\n8 3", {}, "line 2 has 'x'"),
        ("0 1 2 4 8 1O 16", {}, "line 1 has '1O'"),
        (table("{};{}").replace("5;16", "5;nan", 1), {}, "line 6 has 'nan'"),
        (f"first {MASK_DIGITS}\nsecond {MASK_DIGITS}", {}, "2 lists"),
        ("0.99 0.5 0.01", {}, "has 0.99, which is no position, and 3 numbers"),
        (joined(ORDER[ORDER < 1024]), {}, "order for n=1024, too short for n=2048"),
        pytest.param(mat(a=ORDER, b=INFO), {}, "one table of numbers, not a, b", id="two tables"),
        ("frozen = [0, 1, 2]\ninfo = [5, 6, 7]", {}, "2 lists"),
        ("0 1 2", {"n": 8, "k": 3}, 'fits only frozen_format="info", index_base=0, which'),
        ("0 1 1 1", {}, "mask has 4 bits"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_wrong_file_is_explained(read, content, keywords, message):
    with pytest.raises(ValueError, match=message):
        read(content, **keywords)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(ValueError, match=r"absent\.txt: cannot read it: No such file"):
        PolarCode(frozen_file=tmp_path / "absent.txt")


@given(st.binary(max_size=40) | st.text('0123456789 ,;.\n\t"[]{}-e=x*', max_size=60))
def test_any_content_gives_a_code_or_a_value_error(read, content):
    with contextlib.suppress(ValueError):
        positions = read(content, 8, 4)
        assert len(set(positions) & set(range(8))) == 4
