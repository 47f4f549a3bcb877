"""Formats a summary's 5G cells and DCIs for the terminal."""

from typing import Any

_COLUMNS = {
    "pci": "PCI",
    "ssb_index": "beam",
    "ssb_frequency_hz": "block, Hz",
    "ssb_frequency_uncertainty_hz": "±",
    "ssb_offset_hz": "offset, Hz",
    "scs_hz": "spacing",
    "snr_db": "SNR, dB",
    "cfo_hz": "error, Hz",
    "ppm": "ppm",
    "ppm_uncertainty": "±",
    "sfn": "SFN",
    "blocks": "blocks",
    "blocks_failed": "failed",
}
_SHOWN_IF_NONZERO = ("ssb_frequency_uncertainty_hz", "ppm_uncertainty", "blocks_failed")  # columns
_CORESET = ["coreset0", "search_space0"]
_MIB = ["scs_common_hz", "k_ssb", "dmrs_type_a_position", *_CORESET]
_MIB += ["cell_barred", "intra_freq_reselection"]


def cell_table(cells: list[dict[str, Any]], dcis: list[dict[str, Any]]) -> str:
    """A table with a row for each beam, then each cell's MIB and its first DCI for each RNTI."""
    shown = [
        key for key in _COLUMNS if key not in _SHOWN_IF_NONZERO or any(cell[key] for cell in cells)
    ]
    rows = [[_COLUMNS[key] for key in shown]]
    rows += [[_text(cell[key], 2 if "ppm" in key else 1) for key in shown] for cell in cells]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.rjust, row, widths)) for row in rows]
    lines += ["", *dict.fromkeys(map(_mib, cells))]
    first_dcis: dict[tuple[int, int], dict[str, Any]] = {}
    for dci in dcis:
        first_dcis.setdefault((dci["pci"], dci["rnti"]), dci)
    for dci in first_dcis.values():
        what = _listed(dci["fields"]) if "fields" in dci else dci["payload_bits"]
        where = f"slot {dci['slot']}, level {dci['aggregation_level']}"
        lines.append(f"DCI of cell {dci['pci']} for RNTI {dci['rnti']:#x} ({where}): {what}")
    return "\n".join(lines)


def _mib(cell: dict[str, Any]) -> str:
    has_coreset = cell["has_coreset0"]
    fields = _listed({key: cell[key] for key in _MIB if has_coreset or key not in _CORESET})
    lacking = "" if has_coreset else "; it has no CORESET#0, and so no SIB1"
    return f"MIB of cell {cell['pci']}: {fields}{lacking}"


def _listed(fields: dict[str, Any]) -> str:
    return ", ".join(f"{name} {_text(value)}" for name, value in fields.items())


def _text(value: Any, decimals: int = 1) -> str:
    if value is None:
        return "?"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:,.{decimals}f}"
    return f"{value:,}" if abs(value) > 9999 else str(value)
