"""Prints requirements from pyproject.toml, one to a line.

usage: requirements.py build     what the build needs
       requirements.py lowest    all that users can install, each at its lowest allowed version
"""

import sys
import tomllib
from pathlib import Path


def main(kind: str) -> None:
    """Print the requirements of this kind, "build" or "lowest"."""
    settings = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())
    extras = settings["project"]["optional-dependencies"]
    allowed = settings["project"]["dependencies"]
    allowed += [each for name in extras.keys() - {"dev"} for each in extras[name]]
    lowest = [each.replace(">=", "==", 1) for each in allowed if not each.startswith("polarsdr[")]
    print(*{"build": settings["build-system"]["requires"], "lowest": lowest}[kind], sep="\n")


if __name__ == "__main__":
    main(sys.argv[1])
