"""The software and the CPU that produced a result."""

import platform
from contextlib import suppress
from pathlib import Path

from polarsdr import __version__
from polarsdr.base.isa import active_isa


def describe_machine() -> dict[str, str]:
    """Return polarsdr's version, the CPU's name and the instruction set in use."""
    return {"software_version": __version__, "cpu": cpu_name(), "isa": active_isa()}


def cpu_name() -> str:
    """Return the CPU's model name, or the best description that the system gives."""
    fields: dict[str, str] = {}
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            key, _, value = line.partition(":")
            fields.setdefault(key.strip(), value.strip())
    if "model name" not in fields and "CPU part" in fields:  # Arm gives numbers, not names
        maker = fields.get("CPU implementer")
        return f"{platform.machine()}, implementer {maker}, part {fields['CPU part']}"
    return fields.get("model name") or platform.processor() or platform.machine()
