"""A user's Python file of variants. It travels to workers as text, so they need no copy of it."""

import hashlib
import os
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass, replace
from functools import cache
from importlib.machinery import ModuleSpec, SourceFileLoader
from importlib.util import module_from_spec
from pathlib import Path

from polarsdr.base.text_files import decoded, read_bounded
from polarsdr.decoders import registry
from polarsdr.decoders.definition import Variant

_MAX_BYTES = 1 << 20


@dataclass(frozen=True)
class VariantFile:
    """The path and the text of a Python file that registers variants with `@variant`."""

    path: str
    source: str

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> "VariantFile":
        """Read the file without running it. Raises ValueError if it is unreadable or too large."""
        try:
            text = decoded(read_bounded(Path(path).expanduser(), _MAX_BYTES))
        except ValueError as error:
            raise ValueError(f"variant_file {path}: {error}") from None
        return cls(os.fspath(path), text.replace("\r\n", "\n").replace("\r", "\n"))

    @property
    def digest(self) -> str:
        """A short hash of the text."""
        return hashlib.sha256(self.source.encode()).hexdigest()[:16]

    def load(self) -> list[str]:
        """Register its variants, and return their names. Each process runs the file once."""
        variants = _variants_of(self)
        registry.VARIANTS.update(variants)
        return list(variants)


@cache
def _variants_of(file: VariantFile) -> dict[str, Variant]:
    loader = SourceFileLoader(f"variant_file_{file.digest}", file.path)  # only for tracebacks
    module = module_from_spec(ModuleSpec(loader.name, loader))
    module.__file__ = file.path
    sys.modules[module.__name__] = module  # numba looks a rule's module up there
    before = dict(registry.VARIANTS)
    with _users_code(file.path):
        exec(compile(file.source, file.path, "exec"), vars(module))
    added = {
        name: replace(each, make=_users_code(file.path)(each.make))
        for name, each in registry.VARIANTS.items()
        if each is not before.get(name)
    }
    if not added:
        raise ValueError(f'variant_file {file.path}: it has no function under @variant("name")')
    return added


@contextmanager
def _users_code(path: str) -> Iterator[None]:
    """Turn an exception in the user's code into a ValueError that names the line.

    What that code prints goes to standard error, so that it stays out of the results.
    """
    try:
        with redirect_stdout(sys.stderr):
            yield
    except (Exception, SystemExit) as error:
        stack = traceback.extract_tb(error.__traceback__)
        lines, cause = [at.lineno for at in stack if at.filename == path], str(error)
        if isinstance(error, SyntaxError) and not lines:
            lines, cause = [error.lineno or 1], error.msg
        place = f"{path}, line {lines[-1]}" if lines else path
        raise ValueError(f"variant_file {place}: {type(error).__name__}: {cause}") from error
