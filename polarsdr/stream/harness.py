"""A test harness that runs one block alone, on input that is cut at random."""

import copy
from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import fields, is_dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from polarsdr.base import checks
from polarsdr.stream.batches import Bytes, Change, Frames, Messages, Samples, cut_samples
from polarsdr.stream.block import Block, EndOfStream, Sink, Source
from polarsdr.stream.context import Context, Edge
from polarsdr.stream.runner import Runner

__all__ = ["check_block", "run_block"]

_MAX_CUTS = 200  # in one batch


def run_block(block: Block, input: Any, seed: int | None = 0, **edge: Any) -> list[Any]:
    """The batches that the block yields, from `open` to `flush`.

    `input` is an array of samples, a batch, or a list of batches. `seed` settles where they are
    cut, and None leaves them whole. Further keywords describe the stream, such as `sample_rate`.
    """
    batches = _batches(input)
    if seed is not None:
        rng = np.random.default_rng(seed)
        batches = [piece for batch in batches for piece in _cut(batch, rng)]
    sink = _ListSink()
    Runner(_ListSource(batches, edge), [block], [sink]).run()
    return sink.batches


def check_block(
    make: Callable[[], Block], input: Any, rounds: int = 5, tolerance: float = 1e-5, **edge: Any
) -> list[Any]:
    """Raises `AssertionError` if a block's output depends on the cuts, or it changes its input.

    `make` builds a new block for each round. Numbers may differ by `tolerance` times the largest of
    their kind, and times are not compared. It returns the output for the whole input.
    """
    outputs = []
    for seed in (None, *range(checks.integer("rounds", rounds, 1))):
        given = copy.deepcopy(_batches(input))
        outputs.append(run_block(make(), given, seed, **edge))
        if what := _difference(_contents(_batches(input)), _contents(given), 0):
            raise AssertionError(f"the block changed its input: {what}")
        if what := _difference(_contents(outputs[0]), _contents(outputs[-1]), tolerance):
            raise AssertionError(f"the output depends on the cuts (seed {seed}): {what}")
        del outputs[1:]
    return outputs[0]


class _ListSource(Source):
    def __init__(self, batches: Sequence[Any], edge: dict[str, Any]) -> None:
        for key in edge:
            checks.choice("keyword", key, [field.name for field in fields(Edge)])
        first = next((batch for batch in batches if type(batch) is not Change), None)
        if first is None:
            raise ValueError("the input holds no batch")
        self.gives, self._batches = type(first), deque(batches)
        self._edge = {"real": isinstance(first, Samples) and np.isrealobj(first.data)} | edge

    def open(self, context: Context) -> None:
        super().open(context)
        vars(context.edge).update(self._edge)

    def read(self, timeout_s: float) -> Any:
        if not self._batches:
            raise EndOfStream
        return self._batches.popleft()


class _ListSink(Sink):
    takes = object

    def __init__(self) -> None:
        self.batches: list[Any] = []

    def write(self, batch: Any) -> None:
        self.batches.append(batch)


def _batches(input: Any) -> list[Any]:
    if isinstance(input, np.ndarray):
        return [Samples(input.astype(np.float32 if np.isrealobj(input) else np.complex64))]
    return list(input) if isinstance(input, list | tuple) else [input]


def _cut(batch: Any, rng: np.random.Generator) -> Iterator[Any]:
    """Cut a batch into pieces with log-uniform lengths, from a single item up."""
    if not (type(batch) in (Samples, Bytes) or isinstance(batch, Frames)) or len(batch) < 2:
        yield batch
        return
    size = len(batch)
    lengths = np.exp(rng.uniform(0, np.log(size / 2 + 1), _MAX_CUTS)).astype(int)
    cuts = [0, *(cut for cut in lengths.cumsum().tolist() if cut < size), size]
    for first, end in pairwise(cuts):
        if isinstance(batch, Frames):
            yield batch.select(slice(first, end))
        elif isinstance(batch, Bytes):
            is_end = batch.ends_message and end == size
            yield replace(batch, data=batch.data[first:end], ends_message=is_end)
        else:
            yield cut_samples(batch, batch.index + first, batch.index + end)


def _contents(batches: Sequence[Any]) -> dict[str, np.ndarray]:
    """The batches' arrays by name, concatenated so that the cuts do not show."""
    parts = defaultdict(list)
    for batch in batches:
        for name, array in _arrays(batch):
            parts[f"{type(batch).__name__}.{name}"].append(array.ravel())
    joined = {name: np.concatenate(arrays) for name, arrays in parts.items()}
    return {name: array for name, array in joined.items() if len(array)}


def _arrays(batch: Any) -> Iterator[tuple[str, np.ndarray]]:
    if isinstance(batch, Bytes):
        yield "data", np.frombuffer(batch.data, np.uint8)
    elif isinstance(batch, Messages):
        yield "size", np.array([message.size for message in batch], np.int64)
        yield "data", np.frombuffer(b"".join(message.data for message in batch), np.uint8)
    elif is_dataclass(batch):
        for name, value in vars(batch).items():
            if isinstance(value, np.ndarray) and name not in ("rows", "arrival"):
                yield name, value
    if isinstance(batch, Samples):
        yield "index", np.arange(batch.index, batch.end)
    if isinstance(batch, Frames):
        for name in batch.rows.dtype.names or ():
            if not name.endswith(("_us", "_ns")):
                yield f"rows[{name!r}]", batch.rows[name]


def _difference(one: dict[str, Any], other: dict[str, Any], tolerance: float) -> str | None:
    """A phrase about the first difference between two `_contents`, or None."""
    for name in one | other:
        expected, found = one.get(name, np.empty(0)), other.get(name, np.empty(0))
        if len(expected) != len(found):
            return f"{name} has {len(found):,} values instead of {len(expected):,}"
        is_same = expected == found
        if expected.dtype.kind in "fc":
            largest = abs(expected[np.isfinite(expected)]).max(initial=0)
            is_same = np.isclose(expected, found, 0, tolerance * largest, equal_nan=True)
        if not is_same.all():
            at = int(is_same.argmin())
            return f"value {at:,} of {name} is {found[at]} instead of {expected[at]}"
    return None
