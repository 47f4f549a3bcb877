"""What a sweep, a PAC code and the fuller results of a decoder cost."""

from collections.abc import Iterator
from functools import partial

from polarsdr.analysis.sweep.entrants import entrants_of
from polarsdr.analysis.sweep.experiment import Experiment
from polarsdr.analysis.sweep.task import Task, run_task
from polarsdr.cli.bench.suite import Figure, best_seconds
from polarsdr.code.awgn import noisy_frames
from polarsdr.code.polar import PolarCode
from polarsdr.decoders.decoder import Decoder


def measure(quick: bool) -> Iterator[Figure]:
    chunks, passes = (4, 2) if quick else (40, 7)
    experiment, (entrant,) = Experiment(PolarCode(), 0, 8), entrants_of("adaptive").values()
    frames, decoder = experiment.chunk_frames, Decoder(experiment.code)

    def plain_loop() -> None:
        for seed in range(chunks):
            sent, llrs = noisy_frames(experiment.code, 3.0, frames, seed)
            (decoder.decode(llrs).bits != sent).any(axis=1).sum()

    task = Task(experiment, 3.0, range(chunks), {entrant: range(chunks * frames)})
    for name, work in (
        ("baseline: a loop with numpy's noise", plain_loop),
        ("a sweep at 3 dB", partial(run_task, task)),
    ):
        microseconds = 1e6 * best_seconds(work, passes) / chunks / frames
        yield Figure(name, microseconds, "µs/frame", "made, decoded and counted")
    pac = PolarCode(128, 64, None, construction="rm", convolution=(1, 0, 1, 1, 0, 1, 1))
    for name, code, size, more in (
        ("baseline: Fast-SSCL, L=8", PolarCode(), 8, {}),
        ("the same with candidates", PolarCode(), 8, {"candidates": True}),
        ("the same with soft output", PolarCode(), 8, {"soft": True}),
        ("PAC(128, 64), L=32", pac, 32, {}),
    ):
        llrs = noisy_frames(code, 2.0, 256 if quick else 1024)[1]
        decode = partial(Decoder(code, "fast-sscl", list_size=size).decode, llrs, **more)  # type: ignore[arg-type]
        yield Figure(name, 1e6 * best_seconds(decode, passes) / len(llrs), "µs/frame", "at 2 dB")
