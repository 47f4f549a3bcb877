"""The calibration run behind `prune-sum`, and its cache on disk."""

import contextlib
import hashlib
import sys
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from platformdirs import user_cache_path

from polarsdr.base.saving import replacing
from polarsdr.code.awgn import noisy_frames
from polarsdr.code.embedding import embedding_of
from polarsdr.code.tree import NodeKind
from polarsdr.decoders.plan import Plan
from polarsdr.decoders.reference.reference_engine import ReferenceEngine

_VERSION = 2  # of the method and the file; a change leaves older files unread
SEED = 0xCA11B  # not one that users pick, or they would test on the calibration's frames
_BATCH_LLRS = 1 << 18  # simulated at a time with a list of 8, and fewer with a longer one


def calibrated_table(plan: Plan, frames: int) -> NDArray[np.float32]:
    """Return the correct path's greatest surprisal at each bit of u, over `frames` simulated
    frames.

    Surprisal is −ln of a path's share of the list's probability. The frames are at the plan's
    Eb/N0, or else at the code's design point. The table is cached in the user's cache folder.
    """
    ebn0_db = getattr(plan.code, "design_ebn0", 2.0) if plan.ebn0_db is None else plan.ebn0_db
    path = _cache_path(plan, ebn0_db, frames)
    with contextlib.suppress(OSError, ValueError, EOFError), path.open("rb") as file:
        table = np.lib.format.read_array(file, allow_pickle=False)
        if table.shape == (plan.mother.n,) and table.dtype == np.float32 and (table >= 0).all():
            return table
    table = _calibrate(plan, ebn0_db, frames)
    with contextlib.suppress(OSError):  # without a cache, the next start only takes longer
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as draft:
            np.save(draft, table)
    return table


def _calibrate(plan: Plan, ebn0_db: float, frames: int) -> NDArray[np.float32]:
    from tqdm import tqdm

    code, engine, rng = plan.code, ReferenceEngine(plan), np.random.default_rng(SEED)
    embedding, table, correct_frames = embedding_of(code), np.zeros(plan.mother.n, np.float32), 0
    batch = max(1, _BATCH_LLRS * 8 // (code.n * max(8, plan.list_size)))
    title = f"calibrating prune-sum at Eb/N0 {ebn0_db:g} dB"
    interval_s = 0.2 if sys.stderr.isatty() else 30  # a log keeps every update
    with tqdm(total=frames, desc=title, unit=" frames", mininterval=interval_s) as progress:
        for first in range(0, frames, batch):
            sent, llrs = noisy_frames(code, ebn0_db, min(batch, frames - first), rng)
            codewords, surprisals = engine.surprisals(embedding.to_mother(llrs))
            correct = (codewords == embedding.mother_codewords(sent)).all(axis=1)
            np.maximum(table, surprisals[correct].max(axis=0, initial=0), out=table)
            correct_frames += int(correct.sum())
            progress.update(len(sent))
    if not correct_frames:
        raise ValueError(
            f"prune-sum cannot calibrate at ebn0={ebn0_db:g} dB: none of {frames} frames was "
            "decoded. Raise ebn0 or calibration_frames"
        )
    # Few frames reach a Rate-1 node's later steps, too few to give those thresholds of their own.
    for kind, start, size in plan.nodes:
        if kind == NodeKind.RATE1:
            table[start : start + size] = table[start : start + size].max()
    return table


def _cache_path(plan: Plan, ebn0_db: float, frames: int) -> Path:
    mother = plan.mother
    settings = (mother.n, plan.code.n, plan.code.k, mother.systematic, float(ebn0_db), frames)
    decoder = (plan.list_size, plan.exact, plan.fast_nodes, plan.early_exit)
    digest = hashlib.sha256(repr((settings, decoder)).encode())
    for array in (
        mother.unfrozen.astype("<i8"),
        mother.checks,
        mother.check_values,
        mother.parity_terms,
    ):
        digest.update(array.tobytes())
    return user_cache_path("polarsdr") / f"prune-sum-v{_VERSION}-{digest.hexdigest()[:32]}.npy"
