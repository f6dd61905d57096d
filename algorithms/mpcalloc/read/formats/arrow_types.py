"""Convert the Arrow types that other libraries write into those that PyArrow can compute with."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

_UUID_BYTES = 16
_UUID_DASHES = 8, 12, 16, 20  # hexadecimal digits before each dash


def is_list(kind: pa.DataType) -> bool:
    return bool(pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind))


def is_uuid(kind: pa.DataType) -> bool:
    return bool(getattr(kind, "storage_type", kind) == pa.binary(_UUID_BYTES))


def _is_plain(kind: pa.DataType) -> bool:
    if is_list(kind):
        is_encoded = pa.types.is_dictionary(kind.value_type)
        return not pa.types.is_fixed_size_list(kind) and not is_encoded and _is_plain(kind.value_type)
    return _is_plain(kind.value_type) if pa.types.is_dictionary(kind) else not pa.types.is_string_view(kind)


def _plain(values: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(values.type):
        return _plain(values.dictionary).take(values.indices)
    if is_list(values.type):
        lengths = pc.list_value_length(values).fill_null(0).to_numpy()
        offsets = np.append(0, np.cumsum(lengths, dtype=np.int64))
        return pa.LargeListArray.from_arrays(offsets, _plain(values.flatten()))
    return values.cast(pa.large_string()) if pa.types.is_string_view(values.type) else values


def with_plain_types(table: pa.Table) -> pa.Table:
    """Replace views of text, as Polars writes them, and lists of a fixed size or of categories."""
    for place, column in enumerate(table.columns):
        if not _is_plain(column.type) and column.num_chunks:
            plain = pa.chunked_array(map(_plain, column.chunks))
            table = table.set_column(place, table.column_names[place], plain)
    return table


def uuids_as_text(column: pa.ChunkedArray) -> pa.Array:
    """Return each UUID in its usual form, such as `00000000-0000-0000-0000-000000000007`."""
    values = column.combine_chunks()
    values = getattr(values, "storage", values)
    if not len(values):
        return pa.nulls(0, pa.large_string())
    start = values.offset * _UUID_BYTES
    digits = values.buffers()[1][start : start + len(values) * _UUID_BYTES].to_pybytes().hex().encode()
    letters = np.insert(np.frombuffer(digits, np.uint8).reshape(len(values), -1), _UUID_DASHES, ord("-"), axis=1)
    offsets = np.arange(len(values) + 1) * letters.shape[1]
    text = pa.LargeStringArray.from_buffers(len(values), pa.py_buffer(offsets), pa.py_buffer(letters))
    return pc.if_else(values.is_valid(), text, None)
