"""A streaming polar-code list decoder for software-defined radio.

The public names are those of `__all__`, and the ones that the manual shows. All else is private.
"""

TYPE_CHECKING = False  # `typing` takes long to load, and Ctrl-C cannot be caught yet
if TYPE_CHECKING:
    from typing import Any

    from polarsdr.analysis.sweep.simulate import Sweep, simulate
    from polarsdr.code.crc import Crc
    from polarsdr.code.polar import PolarCode
    from polarsdr.decoders.decoder import Decoder
    from polarsdr.decoders.result import DecodeResult
    from polarsdr.flowgraphs.loader import Flowgraph

__version__ = "0.1.0"
__all__ = ["Crc", "DecodeResult", "Decoder", "Flowgraph", "PolarCode", "Sweep", "simulate"]

# Imported on first use, so that `polarsdr --help` does not wait for numpy.
_HOMES = {
    "Crc": "polarsdr.code.crc",
    "DecodeResult": "polarsdr.decoders.result",
    "Decoder": "polarsdr.decoders.decoder",
    "Flowgraph": "polarsdr.flowgraphs.loader",
    "PolarCode": "polarsdr.code.polar",
    "Sweep": "polarsdr.analysis.sweep.simulate",
    "simulate": "polarsdr.analysis.sweep.simulate",
}


def __getattr__(name: str) -> "Any":
    from importlib import import_module

    if name not in _HOMES:
        raise AttributeError(f"module 'polarsdr' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
