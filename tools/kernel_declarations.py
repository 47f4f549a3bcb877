"""Declares a `*_layout.py` module's numbers and structs to Cython, so that each is stated once.

The build calls this. A kernel then cimports from the same dotted name that Python imports from.

usage: kernel_declarations.py BUILD_FOLDER LAYOUT...
"""

import ctypes
import sys
from collections.abc import Iterator
from enum import IntEnum
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
_C_TYPES: dict[Any, str] = {
    ctypes.c_bool: "uint8_t",
    ctypes.c_float: "float",
    ctypes.c_double: "double",
    **{
        getattr(ctypes, f"c_{name}{bits}"): f"{name}{bits}_t"
        for name in ("int", "uint")
        for bits in (8, 16, 32, 64)
    },
}


def declarations(layout: ModuleType) -> dict[str, str]:
    """The text of a header with the module's numbers, and of a .pxd, by their suffixes."""
    numbers = {name: value for name, value in vars(layout).items() if type(value) is int}
    structs: list[str] = []
    for value in vars(layout).values():
        if isinstance(value, type) and value.__module__ == layout.__name__:
            if issubclass(value, IntEnum):
                numbers |= {member.name: member.value for member in value}
            else:
                structs += _struct(value)
    header = Path(*layout.__name__.split(".")).with_suffix(".h").as_posix()
    pxd = ["from libc.stdint cimport *", *structs, f'cdef extern from "{header}":', "    pass"]
    pxd += [f"    enum: {name}" for name in numbers]
    enums = [f"enum {{ {name} = {value} }};" for name, value in numbers.items()]
    return {".h": "\n".join(["#pragma once", *enums, ""]), ".pxd": "\n".join([*pxd, ""])}


def _struct(struct: Any) -> Iterator[str]:
    yield f"cdef {'packed ' * hasattr(struct, '_pack_')}struct {struct.__name__}:"
    for name, kind in struct._fields_:
        if issubclass(kind, ctypes.Array):
            name, kind = f"{name}[{kind._length_}]", kind._type_
        yield f"    {_C_TYPES[kind]} {name}"


def main(build: Path, layouts: list[Path]) -> None:
    """Write each layout module's .h and .pxd files into the build folder."""
    for layout in layouts:
        name = layout.resolve().relative_to(ROOT).with_suffix("")
        for suffix, text in declarations(import_module(".".join(name.parts))).items():
            path = build / name.with_suffix(suffix)
            # An unchanged file keeps its time, so that its kernels are not compiled again.
            if not path.exists() or path.read_text() != text:
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_text(text)


if __name__ == "__main__":
    main(Path(sys.argv[1]), [Path(argument) for argument in sys.argv[2:]])
