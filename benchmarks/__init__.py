"""The project's benchmarks, which `python -m benchmarks` runs. They are not part of the wheel.

`suites/` defines them. `runner` runs one in each installation's own `worker` process, `store`
keeps its result in `results/`, and `page` and `pictures` make docs/measurements.md from those.
"""

from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
#: Other commits' installations, and the samples of the latest timings. Git ignores it.
CACHE = ROOT / "build" / "benchmarks"
