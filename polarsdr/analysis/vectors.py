"""Test vectors of a bit-true decoder, as .npz and for Verilog. docs/fixed-point.md lists them."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from polarsdr.base.saving import make_folder, replacing
from polarsdr.code.tree import NodeKind
from polarsdr.decoders import rules
from polarsdr.decoders.passes import Passes
from polarsdr.decoders.plan import Plan, Table
from polarsdr.decoders.reference.fixed_point import FixedPoint
from polarsdr.decoders.reference.reference_engine import Decisions, table_entries

VERSION = 1
MAX_WORDS = 1 << 25  # in one array
_SIGNATURE = b"// polarsdr vectors"
_HEX_DIGITS = np.frombuffer(b"0123456789abcdef", np.uint8)


class VectorArray(NamedTuple):
    """An array of test values, and the width of each in bits."""

    values: NDArray
    bits: int | None  # None for real numbers, which Verilog does not get


class VectorSet(NamedTuple):
    """The arrays by name, and the sizes that Verilog gets as `localparam`s."""

    arrays: dict[str, VectorArray]
    sizes: dict[str, int]


def check_request(passes: Passes, frames: int, with_decisions: bool) -> FixedPoint:
    """Refuse what `make_vectors` cannot do, and return the decoder's fixed-point format."""
    plan = passes.plan
    if not plan.fixed_point:
        raise ValueError(
            f"vectors need a bit-true decoder, such as {passes.variant}:llr_bits=6,metric_bits=8"
        )
    if with_decisions and plan.attempts:
        raise ValueError("sc-flip has no list, and so no decisions: take those of sc:nodes=bit")
    words = max(passes.n, plan.mother.n)
    if with_decisions:
        words = max(words, len(plan.mother.unfrozen) * plan.list_size)
    if frames * words > MAX_WORDS:
        raise ValueError(f"these vectors can have at most {MAX_WORDS // words} frames")
    return plan.fixed_point


def make_vectors(
    passes: Passes, llrs: NDArray, sent: NDArray[np.uint8], with_decisions: bool
) -> VectorSet:
    """Decode (frames, n) LLRs or fixed-point words, and collect the inputs and outputs.

    `sent` holds the (frames, k) payloads. `with_decisions` adds the list after every decision.
    """
    fixed, plan = check_request(passes, len(llrs), with_decisions), passes.plan
    engine, blocks, table = passes.engine_input(llrs, None, sent, plan.list_size)
    if with_decisions and len(blocks) > len(llrs):
        raise ValueError(f"decisions follow one block a frame, but {passes.code!r} has two")
    out, last_sizes = passes.decode(llrs, passes.schedule, None, sent)
    arrays = {
        "llrs": VectorArray(fixed.words(llrs).astype(np.int16), fixed.channel_bits),
        "sent": VectorArray(sent, 1),
        "bits": VectorArray(out.bits, 1),
        "crc_ok": VectorArray(out.crc_ok, 1),
        "list_size": VectorArray(last_sizes, 16),
        "unfrozen": VectorArray(np.isin(np.arange(plan.mother.n), plan.mother.unfrozen), 1),
        "mother_llrs": VectorArray(fixed.mother_words(blocks).astype(np.int32), fixed.llr_bits),
    }
    sizes = {"VERSION": VERSION, "FRAMES": len(llrs), "N": passes.n, "K": passes.k}
    sizes |= {"BLOCKS": len(blocks), "MOTHER_N": plan.mother.n, "LIST_SIZE": plan.list_size}
    sizes |= {"CHANNEL_BITS": fixed.channel_bits, "LLR_BITS": fixed.llr_bits}
    sizes |= {"METRIC_BITS": fixed.metric_bits}
    if table is not None:
        arrays |= _thresholds(plan, table, len(blocks), fixed.step)
    if with_decisions:
        frames: dict[int, Decisions] = {}
        for size in np.unique(last_sizes).tolist():
            engine, blocks, table = passes.engine_input(llrs, None, sent, size)
            for row in np.flatnonzero(last_sizes == size).tolist():
                frames[row] = engine.decisions(blocks, row, table)
        arrays |= _decisions([frames[row] for row in range(len(llrs))], plan, fixed)
        sizes["DECISIONS"] = len(arrays["decision_positions"].values)
        sizes["DECISION_LLR_BITS"] = _decision_llr_bits(plan, fixed)
    return VectorSet(arrays, sizes)


def _thresholds(plan: Plan, table: Table, blocks: int, step: float) -> dict[str, VectorArray]:
    """Return the (blocks, mother n) thresholds, with a built-in rule's margin added."""
    entries = table_entries(table, np.arange(blocks)).astype(np.float64)
    for rule in filter(None, plan.rules):
        if rule.function in (rules.gate_by_table, rules.trim_small_shares):
            entries += rule.value
    entries = np.broadcast_to(entries, (blocks, plan.mother.n))
    largest = np.iinfo(np.int32).max
    words = np.floor(np.nan_to_num(entries / step).clip(-largest, largest)).astype(np.int32)
    return {"thresholds": VectorArray(words, 32), "true_thresholds": VectorArray(entries, None)}


def _decision_llr_bits(plan: Plan, fixed: FixedPoint) -> int:
    """Return the width of a decision's LLR, which grows where a Rep node adds up its LLRs."""
    sizes = [size for kind, _, size in plan.nodes if kind == NodeKind.REP]
    return fixed.llr_bits + max(sizes, default=1).bit_length() - 1


def _decisions(frames: list[Decisions], plan: Plan, fixed: FixedPoint) -> dict[str, VectorArray]:
    def padded(rows: NDArray) -> NDArray:
        return np.pad(rows, [(0, 0), (0, plan.list_size - rows.shape[1])])

    def field(name: str) -> NDArray:
        return np.concatenate([padded(frame.entries[name]) for frame in frames])

    def in_units(values: NDArray) -> NDArray[np.int64]:
        return np.rint(values / fixed.step).astype(np.int64)

    last_metrics = np.concatenate([padded(frame.last_metrics[None]) for frame in frames])
    return {
        "decision_counts": VectorArray(np.array([len(frame.positions) for frame in frames]), 32),
        "decision_positions": VectorArray(
            np.concatenate([frame.positions for frame in frames]), 32
        ),
        "decision_llrs": VectorArray(in_units(field("llr")), _decision_llr_bits(plan, fixed)),
        "decision_paths": VectorArray(np.concatenate([frame.counts for frame in frames]), 16),
        "decision_parents": VectorArray(field("parent").astype(np.int16), 16),
        "decision_bits": VectorArray(field("bit").astype(np.uint8), 1),
        "decision_metrics": VectorArray(in_units(field("metric")), fixed.metric_bits),
        "last_metrics": VectorArray(in_units(last_metrics), fixed.metric_bits),
    }


def prepare_folder(folder: Path) -> None:
    """Create the folder, and refuse one with .hex, .vh or .npz files of another origin."""
    make_folder(folder, "--output")
    for path in (*folder.glob("*.hex"), *folder.glob("vectors.vh")):
        with path.open("rb") as file:
            if file.read(len(_SIGNATURE)) != _SIGNATURE:
                raise ValueError(f"--output: {path} is not polarsdr's. Give a folder of its own")
    if (folder / "vectors.npz").exists() and not (folder / "vectors.vh").exists():
        raise ValueError(f"--output: {folder} has another vectors.npz. Give a folder of its own")


def write_vectors(folder: Path, vectors: VectorSet, settings: Mapping[str, Any]) -> None:
    """Replace the folder's vectors.vh, vectors.npz and .hex files."""
    prepare_folder(folder)
    for path in folder.glob("*.hex"):
        path.unlink()
    heading = f"{_SIGNATURE.decode()}, version {VERSION}"
    with replacing(folder / "vectors.vh", sync=False) as file:
        lines = [f"localparam {name} = {size};" for name, size in vectors.sizes.items()]
        file.write("\n".join([heading, f"// {json.dumps(settings)}", *lines, ""]).encode())
    for name, (values, bits) in vectors.arrays.items():
        if bits is not None:
            with replacing(folder / f"{name}.hex", sync=False) as file:
                shape = " x ".join(map(str, values.shape))
                file.write(f"{heading}: {name}, {shape} words of {bits} bits\n".encode())
                file.writelines(_hex_lines(values.ravel(), bits))
    arrays: dict[str, Any] = {name: words.values for name, words in vectors.arrays.items()}
    with replacing(folder / "vectors.npz", sync=False) as file:
        np.savez_compressed(file, version=VERSION, settings=json.dumps(settings), **arrays)


def _hex_lines(values: NDArray, bits: int, batch_size: int = 1 << 16) -> Iterator[bytes]:
    """Yield a line of hexadecimal two's complement for each value, in batches."""
    shifts = np.arange((bits - 1) // 4 * 4, -1, -4)
    for first in range(0, len(values), batch_size):
        words = values[first : first + batch_size].astype(np.int64) & (1 << bits) - 1
        lines = np.full((len(words), len(shifts) + 1), ord("\n"), np.uint8)
        lines[:, :-1] = _HEX_DIGITS[words[:, None] >> shifts & 15]
        yield lines.tobytes()
