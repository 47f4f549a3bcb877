"""Encodes telemetry rows as Parquet."""

import io
import json
from collections.abc import Callable, Iterable, Sequence
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from polarsdr.analysis.names import NAMED_COLUMNS
from polarsdr.analysis.recording.columns import COLUMNS, FORMAT_VERSION, METADATA_KEY, OPTIONAL
from polarsdr.analysis.recording.pacing import Pause
from polarsdr.base import checks
from polarsdr.stream.rows import ROW, SETTING_COLUMNS, blank_rows

# These get a dictionary encoding.
_RARELY_CHANGING = [name for name in SETTING_COLUMNS if ROW[name].kind == "f"]
# Pages are small, since a paced writer can pause only between them.
_BATCH_ROWS, _PAGE_BYTES = 1 << 12, 1 << 14
# A large buffer avoids taking the GIL for each page. A small one passes each page to the pacer.
_BUFFER_BYTES, _PACED_BUFFER_BYTES = 1 << 20, 256


class Encoder:
    """Encodes one run's rows as Parquet. `description` has at least its `run` and `decoder`.

    `pause`, if given, is called between steps that each take about 0.1 ms.
    """

    def __init__(self, description: dict[str, Any], pause: Pause = None) -> None:
        self._pause = pause
        self._parquet = checks.optional_module("pyarrow.parquet", "record")
        self._arrow = checks.optional_module("pyarrow", "record")
        self._description = {**description, "format_version": FORMAT_VERSION}
        texts = NAMED_COLUMNS | {"run": [description["run"]]}
        self._texts = {name: self._strings(values) for name, values in texts.items()}

    def schema(self) -> Any:
        """Return the files' `pyarrow.Schema`."""
        return self._table(blank_rows(0)).schema

    def write(self, file: BinaryIO, groups: Iterable[NDArray[np.void]]) -> None:
        """Write a whole file, with a row group for each array of dtype ROW in `groups`."""
        schema = self.schema()
        integers = [field.name for field in schema if self._arrow.types.is_integer(field.type)]
        target: Any = file
        buffer_bytes = _BUFFER_BYTES
        if self._pause:
            target, buffer_bytes = _PacedWriter(file, self._pause), _PACED_BUFFER_BYTES
        sink = self._arrow.BufferedOutputStream(self._arrow.PythonFile(target, "w"), buffer_bytes)
        try:
            with self._parquet.ParquetWriter(
                sink,
                schema,
                write_batch_size=_BATCH_ROWS,
                data_page_size=_PAGE_BYTES,
                compression="snappy",
                use_dictionary=[*self._texts, "decoder", *_RARELY_CHANGING],
                column_encoding=dict.fromkeys(integers, "DELTA_BINARY_PACKED"),
                write_statistics=["run", "frame", "time_ns"],
                store_schema=False,  # so that readers see plain strings
            ) as writer:
                for rows in groups:
                    writer.write_table(self._table(rows), len(rows))
                writer.add_key_value_metadata(
                    {METADATA_KEY: json.dumps(self._description, default=str)}
                )
        finally:
            sink.detach()

    def _table(self, rows: NDArray[np.void]) -> Any:
        arrays = [self._column(name, rows) for name in COLUMNS]
        schema = self._schema_of([array.type for array in arrays])
        return self._arrow.Table.from_arrays(arrays, schema=schema)

    def _schema_of(self, types: Sequence[Any]) -> Any:
        fields = zip(COLUMNS, types, strict=True)
        return self._arrow.schema(
            self._arrow.field(name, kind, nullable=name in OPTIONAL) for name, kind in fields
        )

    def _column(self, name: str, rows: NDArray[np.void]) -> Any:
        if self._pause:
            self._pause()
        count = len(rows)
        if name == "decoder":
            return self._decoders(rows[name])
        values = rows[name].copy() if name in (ROW.names or ()) else np.zeros(count, np.uint8)
        kind, validity = self._arrow.from_numpy_dtype(values.dtype), None
        if name in OPTIONAL:
            validity = _bitmap(~np.isnan(values) if values.dtype.kind == "f" else values >= 0)
        array = self._array(
            kind, count, validity, _bitmap(values) if values.dtype == bool else values
        )
        if name in self._texts:
            return self._arrow.DictionaryArray.from_arrays(array, self._texts[name])
        return array

    def _decoders(self, names: NDArray[np.bytes_]) -> Any:
        """Return the column `decoder` as a dictionary array.

        A row holds only the start of a long name, and an older receiver's row holds none. Both
        stand for the decoder in the description.
        """
        starts_run = np.ones(len(names), bool)
        starts_run[1:] = names[1:] != names[:-1]
        distinct, numbers = np.unique(names[starts_run], return_inverse=True)
        texts, first = (
            [name.decode(errors="replace") for name in distinct],
            self._description["decoder"],
        )
        aliases_of_first = "", first.encode()[: names.itemsize].decode(errors="ignore")
        texts = [first if text in aliases_of_first else text for text in texts]
        indices = numbers.astype(np.int32)[starts_run.cumsum() - 1]
        array = self._array(self._arrow.int32(), len(names), None, indices)
        return self._arrow.DictionaryArray.from_arrays(array, self._strings(texts))

    def _strings(self, texts: Sequence[str]) -> Any:
        encoded = [text.encode(errors="replace") for text in texts]
        ends = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
        return self._array(self._arrow.string(), len(texts), None, ends, b"".join(encoded))

    def _array(self, kind: Any, length: int, *buffers: Any) -> Any:
        # `pyarrow.array` would import pandas, at a cost of 50 MB.
        wrapped = [None if data is None else self._arrow.py_buffer(data) for data in buffers]
        return self._arrow.Array.from_buffers(kind, length, wrapped)


class _PacedWriter(io.RawIOBase):
    """A file that calls `pause` before each write."""

    def __init__(self, file: BinaryIO, pause: Callable[[], None]) -> None:
        self._file, self._pause = file, pause

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        self._pause()
        return self._file.write(data)


def _bitmap(flags: NDArray) -> NDArray[np.uint8]:
    """Pack booleans as Arrow does, with the first in the least significant bit."""
    return np.packbits(flags, bitorder="little")
