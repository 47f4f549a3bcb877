"""The benchmarks, by subject. `benchmarks.definition` says how one is written."""

import pkgutil
from importlib import import_module

from benchmarks.definition import Benchmark


def all_benchmarks() -> dict[str, Benchmark]:
    """Every benchmark in this package's modules, by name."""
    modules = [import_module(f"{__name__}.{each.name}") for each in pkgutil.iter_modules(__path__)]
    members = [member for module in modules for member in vars(module).values()]
    return {member.name: member for member in members if isinstance(member, Benchmark)}
