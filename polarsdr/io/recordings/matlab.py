"""Captures that MATLAB or Octave saved as a variable of a .mat file."""

from typing import Any

import numpy as np

from polarsdr.base import checks
from polarsdr.io.files import Input
from polarsdr.io.recordings.formats import MAX_CHANNELS, SampleFormat
from polarsdr.io.recordings.layout import RecordingLayout
from polarsdr.io.recordings.packing import seekable
from polarsdr.io.recordings.unpacked import Unpacked

MAGIC = b"MATLAB "

# In lower case, and without underscores.
_RATE_NAMES = ("samplerate", "samplingrate", "basebandsamplerate", "fs", "sr")
_CENTRE_NAMES = ("centerfrequency", "centrefrequency", "carrierfrequency", "fc")
_PIECE_SAMPLES = 1 << 15


def open_samples(file: Input) -> tuple[Input, RecordingLayout]:
    """Open the largest complex array, with a column for each channel. It is read whole.

    The rate and the centre come from variables such as `Fs`, `SampleRate` and `Fc`.
    """
    if file.peek(10).endswith(b"7.3"):
        raise ValueError(f"{file.name} is a .mat file of version 7.3: save it again with -v7")
    load = checks.optional_module("scipy.io", "formats").loadmat
    with seekable(file) as stored:
        try:
            variables = _flattened(load(stored, simplify_cells=True))
        except Exception as error:  # scipy raises errors of any type for a damaged file
            raise ValueError(f"{file.name} is a damaged .mat file: {error}") from None
    captures = {name: v for name, v in variables.items() if np.iscomplexobj(v) and np.ndim(v)}
    if not captures:
        raise ValueError(f"{file.name} holds no complex array: save the samples as one")
    name = max(captures, key=lambda each: captures[each].size)
    samples = captures[name].reshape(len(captures[name]), -1)
    if samples.shape[1] > samples.shape[0]:
        samples = samples.T
    if samples.shape[1] > MAX_CHANNELS:
        raise ValueError(f"{name} in {file.name} has over {MAX_CHANNELS} channels")
    notes = []
    if len(captures) > 1:
        notes.append(f"{file.name} holds several complex arrays: reading the largest, {name}")
    layout = RecordingLayout(
        SampleFormat("f", 4, channels=samples.shape[1]),
        _number(variables, _RATE_NAMES),
        _number(variables, _CENTRE_NAMES),
        notes=tuple(notes),
    )
    pieces = (
        samples[first : first + _PIECE_SAMPLES].astype("<c8").tobytes()
        for first in range(0, len(samples), _PIECE_SAMPLES)
    )
    return Unpacked(file, pieces), layout


def _flattened(variables: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """The arrays and numbers, also those within structs, by their dotted names."""
    flat: dict[str, Any] = {}
    for name, value in variables.items():
        if isinstance(value, dict):
            flat |= _flattened(value, f"{prefix}{name}.")
        elif isinstance(value, np.ndarray | int | float):
            flat[prefix + name] = value
    return flat


def _number(variables: dict[str, Any], names: tuple[str, ...]) -> float | None:
    """The value of the variables of these names, if they agree."""
    values = {
        float(value)
        for name, value in variables.items()
        if isinstance(value, int | float)
        and name.rpartition(".")[2].lower().replace("_", "") in names
    }
    return values.pop() if len(values) == 1 else None
