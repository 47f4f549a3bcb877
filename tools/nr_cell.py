"""Generates 5G cells for a recording or for the test radio. It cannot drive a real radio.

python tools/nr_cell.py --output cell.sigmf-meta --cell pci=7,beams=0+1 --cell pci=20,level=0.002
python tools/nr_cell.py --air /tmp/air --frequency 622.95M --cell frequency_hz=622.95M

The cells are weak, so hear that air with --device polartest,air=/tmp/air,loss=0,noise=-50.
"""

import argparse
import sys
from dataclasses import dataclass, replace

from polarsdr import Flowgraph
from polarsdr.base import units
from polarsdr.blocks.impairments import Impairments
from polarsdr.blocks.radio_sink import RadioSink
from polarsdr.blocks.recording import RecordingSink
from polarsdr.nr.ofdm import PERIOD_S
from polarsdr.nr.synthesis import Cell
from polarsdr.stream.batches import Samples
from polarsdr.stream.block import EndOfStream, Sink, Source
from polarsdr.stream.context import Context


@dataclass
class GeneratedCells(Source):
    """A source of generated cells. With `loops`, the first 80 ms repeat, which saves CPU time."""

    cells: list[Cell]
    rate: float
    centre_hz: float
    seconds: float
    loops: bool = False
    gives = Samples

    def open(self, context: Context) -> None:
        super().open(context)
        context.sample_rate, context.frequency_hz = self.rate, self.centre_hz
        self._pieces = 0

    def read(self, timeout_s: float) -> Samples:
        if self._pieces * 4 * PERIOD_S >= self.seconds:
            raise EndOfStream
        if not (self.loops and self._pieces):
            cells = [
                replace(cell, first_sfn=cell.first_sfn + 8 * self._pieces) for cell in self.cells
            ]
            first, *others = (
                cell.samples(self.rate, self.centre_hz, 4 * PERIOD_S) for cell in cells
            )
            self._samples = sum(others, first)
        self._pieces += 1
        return Samples(self._samples, (self._pieces - 1) * len(self._samples))


def _cell(text: str) -> Cell:
    """Parse KEY=VALUE,... into a `Cell`."""
    given: dict = dict(pair.split("=") for pair in text.split(",") if pair)
    for key, value in given.items():
        if key == "beams":
            given[key] = tuple(map(int, value.split("+")))
        elif key != "case":
            given[key] = units.number(key, value)
    return Cell(**given)


def main() -> None:
    """Write the cells to a recording, or send them on the test radio's air."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    target = parser.add_mutually_exclusive_group(required=True)
    target.add_argument("--output", help="a recording")
    target.add_argument("--air", help="the test radio's air")
    parser.add_argument("--cell", type=_cell, action="append", help="keys of nr.synthesis.Cell")
    defaults = {"frequency": "1842.05M", "sample-rate": "7.68M", "seconds": "1", "snr": "15"}
    for name, default in (defaults | {"ppm": "0", "drift": "0", "fading": "0"}).items():
        parser.add_argument(
            f"--{name}", default=default, type=lambda text: units.number("it", text)
        )
    args = parser.parse_args()
    cells, rate = args.cell or [Cell()], args.sample_rate
    air = Impairments(
        15_000 if cells[0].case == "A" else 30_000,
        esn0_db=None if args.air else args.snr,
        offset_hz=-args.ppm * 1e-6 * args.frequency,
        clock_ppm=-args.ppm,
        drift_hz_per_s=args.drift,
        fading_hz=args.fading,
        amplitude=Cell.level,
    )
    sink: Sink = (
        RecordingSink(args.output)
        if args.output
        else RadioSink(
            device=f"polartest,air={args.air}", frequency=args.frequency, sample_rate=rate
        )
    )
    source = GeneratedCells(cells, rate, args.frequency, args.seconds, loops=bool(args.air))
    print(f"{Flowgraph(source, [air], [sink]).run()['samples']:,} samples", file=sys.stderr)


if __name__ == "__main__":
    main()
