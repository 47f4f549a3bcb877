"""Cells and their DCIs as text."""

from typing import Any

_COLUMNS = {
    "pci": "PCI",
    "ssb_index": "beam",
    "ssb_frequency_hz": "block, Hz",
    "ssb_offset_hz": "offset, Hz",
    "scs_hz": "spacing",
    "snr_db": "SNR, dB",
    "cfo_hz": "error, Hz",
    "ppm": "ppm",
    "sfn": "SFN",
}
_MIB = ["scs_common_hz", "k_ssb", "dmrs_type_a_position", "coreset0", "search_space0"]
_MIB += ["cell_barred", "intra_freq_reselection"]


def cell_table(cells: list[dict[str, Any]], dcis: list[dict[str, Any]]) -> str:
    """A row for each beam. Each cell's MIB and first DCI for each RNTI follow."""
    rows = [[*_COLUMNS.values()], *([_text(cell[key]) for key in _COLUMNS] for cell in cells)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.rjust, row, widths)) for row in rows]
    mibs = (
        f"MIB of cell {cell['pci']}: {_listed({key: cell[key] for key in _MIB})}" for cell in cells
    )
    lines += ["", *dict.fromkeys(mibs)]
    for dci in reversed({(dci["pci"], dci["rnti"]): dci for dci in reversed(dcis)}.values()):
        what = _listed(dci["fields"]) if "fields" in dci else dci["payload_bits"]
        where = f"slot {dci['slot']}, level {dci['aggregation_level']}"
        lines.append(f"DCI of cell {dci['pci']} for RNTI {dci['rnti']:#x} ({where}): {what}")
    return "\n".join(lines)


def _listed(fields: dict[str, Any]) -> str:
    return ", ".join(f"{name} {_text(value)}" for name, value in fields.items())


def _text(value: Any) -> str:
    if value is None or isinstance(value, bool):
        return {None: "?", True: "yes", False: "no"}[value]
    return (
        f"{value:,.1f}"
        if isinstance(value, float)
        else f"{value:,}"
        if abs(value) > 9999
        else str(value)
    )
