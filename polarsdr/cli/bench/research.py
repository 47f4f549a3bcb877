"""What a sweep, a PAC code and the fuller results of a decoder cost."""

from collections.abc import Iterator
from functools import partial

from polarsdr.analysis.sweep.axes import DecoderChoice
from polarsdr.analysis.sweep.task import Experiment, Task, run_task
from polarsdr.cli.bench.suite import Figure, best_seconds
from polarsdr.code.awgn import noisy_frames
from polarsdr.code.polar import PolarCode
from polarsdr.decoders.decoder import Decoder


def measure(quick: bool) -> Iterator[Figure]:
    chunks, passes = (4, 2) if quick else (40, 7)
    for version, name in ((1, "baseline: with the noise of format 1"), (2, "a sweep at 3 dB")):
        experiment = Experiment(PolarCode(), 0, 8)
        experiment.noise_version = version
        task = Task(experiment, 3.0, range(chunks), {DecoderChoice("adaptive"): range(1 << 30)})
        seconds = best_seconds(partial(run_task, task), passes)
        yield Figure(
            name,
            1e6 * seconds / chunks / experiment.chunk_frames,
            "µs/frame",
            "made, decoded and counted",
        )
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
