"""Writes a few sound inputs for each fuzz target, since a fuzzer seldom finds its way past a header alone."""

from __future__ import annotations

import datetime
import decimal
import gzip
import io
import json
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import safetensors.numpy
import scipy.sparse

MATRIX = np.arange(12, dtype=np.float32).reshape(3, 4) % 5
RECORDS = [
    {"id": "a", "vector": [1.5, -2e3], "text": "café \U0001f600", "meta": {"tags": ["x", "y"], "year": 2020}},
    {"id": "b", "vector": [0, 1], "text": "tea\nfor two", "meta": None},
]
PAYLOAD = '{"a": 1, "b": [2.5, "x", null], "c": {"d": "2024-05-01T10:00:00+02:00"}, "e": true}'
FILTERS = [
    'a >= 1 and not (b = "x" or c.d < date "2024-05-01")',
    'b in [1, 2.5] or c.d starts with "20" or c.d contains "T" or e != false or id = 7',
    '{"a": {"$gte": 1, "$nin": [null]}, "$or": [{"b": {"$contains": "x"}}, {"$not": {"c.d": {"$startswith": "2"}}}]}',
    '{"c": {"d": null}, "e": [1]}',
]
RARE_COLUMNS = [
    *(pa.array([1], number) for number in [pa.int8(), pa.int16(), pa.uint8(), pa.uint16(), pa.uint32(), pa.uint64()]),
    *(pa.array([1], time) for time in [pa.date32(), pa.time32("ms"), pa.time64("ns"), pa.timestamp("ns")]),
    *(pa.array([1], pa.duration(unit)) for unit in ["s", "ns"]),
    *(pa.array(["ab"], string) for string in [pa.large_string(), pa.string_view(), pa.large_binary(), pa.binary(2)]),
    *(pa.array([[1, 2]], row) for row in [pa.list_(pa.float32(), 2), pa.large_list(pa.uint8())]),
    pa.array([[("key", 1)]], pa.map_(pa.string(), pa.int32())),
    pa.array([decimal.Decimal("1.5")], pa.decimal256(40, 1)),
]
# Parquet has no such types.
ARROW_COLUMNS = [
    pa.array([(1, 2, 3)], pa.month_day_nano_interval()),
    pa.array([[1.5]], pa.list_view(pa.float64())),
    pa.UnionArray.from_sparse(pa.array([1], pa.int8()), [pa.array([1]), pa.array(["a"])]),
    pa.RunEndEncodedArray.from_arrays([1], ["a"]),
]


def written(write: Callable[..., object], *values: object, **options: object) -> bytes:
    file = io.BytesIO()
    write(file, *values, **options)
    return file.getvalue()


def tables() -> Iterator[pa.Table]:
    yield pa.Table.from_pylist(RECORDS)
    yield pa.Table.from_pandas(pd.DataFrame(MATRIX, columns=list("wxyz"), index=[4, 5, 6]))
    columns = {
        "text": pa.array(["x", "x"]).dictionary_encode(),
        "when": [datetime.datetime(2024, 5, 1, tzinfo=datetime.timezone.utc), None],
        "price": [decimal.Decimal("1.50"), None],
        "hash": [b"\x00\xff", b"\x01\x02"],
        "new": [True, False],
    }
    yield pa.table(columns)
    # The rarer types, a few to a table, so that the files stay small.
    for first in range(0, len(RARE_COLUMNS), 4):
        rare = {f"c{number}": column for number, column in enumerate(RARE_COLUMNS[first : first + 4])}
        yield pa.table({"text": ["x"], **rare})


def write_parquet(file: io.BytesIO, table: pa.Table, **options: object) -> None:
    pq.write_table(table, file, store_schema=False, write_statistics=False, **options)


def write_arrow(file: io.BytesIO, table: pa.Table, new_writer: Callable[..., Any], compression: str | None) -> None:
    with new_writer(file, table.schema, options=pa.ipc.IpcWriteOptions(compression=compression)) as writer:
        writer.write_table(table)


def inputs() -> dict[str, list[bytes]]:
    lines = "".join(json.dumps(record) + "\n" for record in RECORDS)
    sparse = [scipy.sparse.csr_matrix(MATRIX), scipy.sparse.csc_matrix(MATRIX), scipy.sparse.coo_matrix(MATRIX)]
    arrays = [MATRIX, np.asfortranarray(MATRIX), MATRIX > 1, np.array(["one", "two"]), np.arange(3, dtype=np.uint64)]
    arrays += [MATRIX.astype(dtype) for dtype in ["<f2", ">f8", "u1", "i8"]]
    return {
        "npy": [written(np.save, array) for array in arrays],
        "npz": [written(save, vectors=MATRIX, ids=np.arange(3)) for save in [np.savez, np.savez_compressed]]
        + [written(scipy.sparse.save_npz, matrix, compressed=False) for matrix in sparse],
        "fvecs": [b"".join(np.int32(4).tobytes() + row.tobytes() for row in MATRIX)],
        "fbin": [np.array(MATRIX.shape, np.int32).tobytes() + MATRIX.tobytes()],
        "jsonl": [lines.encode(), gzip.compress(lines.encode()), b'[1, NaN]\n"text"\n{"set": ["a", 1]}\n'],
        "json": [json.dumps(RECORDS, indent=1).encode(), b"[[1, 2], [3, 4]]"],
        "csv": [
            b'id,text,zip,new\r\n1,"a, ""b""\nc",02134,true\r\n2,d,,FALSE\r\n',
            b"sep=;\nx;y\n1,5;1.000,25\n2;NA\n",
            b',vector\n0,"[1. 2.]"\n1,"[3, 4]"\n',
            "text\tn\ncafé\t1\n".encode("utf-16"),
        ],
        "txt": [b"one line\nand another\n", b"2 3\nthe 0.1 -2 3e4\nof 1 2 3\n", b"the 100\nof 50\n", b"0101\n1100\n"],
        "hex": [b"00ff00ff a.png\n0xDEADBEEF b.png\n"],
        "fps": [b"#FPS1\n#num_bits=12\n0f01\tfirst\nff0f\tsecond\textra\n"],
        "safetensors": [safetensors.numpy.save({"vector": MATRIX, "id": np.arange(3)}, metadata={"format": "np"})],
        "word2vec": [b"3 4\n" + b"".join(b"w%d " % at + row.tobytes() + b"\n" for at, row in enumerate(MATRIX))],
        "parquet": [
            written(write_parquet, table, compression=compression, data_page_version=version)
            for table in tables()
            for compression, version in [("none", "1.0"), ("none", "2.0"), ("snappy", "1.0"), ("zstd", "2.0")]
        ],
        "arrow": [
            written(write_arrow, table, new_writer, compression)
            for table in [*tables(), *(pa.table({"text": ["x"], "other": column}) for column in ARROW_COLUMNS)]
            for new_writer in [pa.ipc.new_file, pa.ipc.new_stream]
            for compression in [None, "lz4", "zstd"]
        ],
    }


def scripts() -> dict[str, list[bytes]]:
    """These targets are slow, and libFuzzer would take hours to try inputs that are long enough to do anything."""
    random = np.random.default_rng(0)
    # A change of a byte near either end of a file, where the headers and footers are.
    changes = (bytes([low, 0, end, byte]) for low, end, byte in random.integers([256, 2, 256], size=(256, 3)).tolist())
    return {
        "index": [bytes([which, which // 8]) + change + random.bytes(4) for which, change in enumerate(changes)],
        "operations": [bytes([which]) + random.bytes(1 + 3 * steps) for which in range(16) for steps in (10, 40)],
    }


def main(corpora: Path) -> None:
    # An input's first byte chooses how it is read; see src/testing/fuzz_inputs.rs. All these leave the metric open.
    starts = [bytes([choice]) for choice in [4, 9, 19, 24, 34, 59, 64]]
    seeds = {target: [start + file for start in starts for file in files] for target, files in inputs().items()}
    seeds |= scripts()
    seeds["filter"] = [f"{expression}\n{PAYLOAD}".encode() for expression in FILTERS]
    golden = Path(__file__).parents[1] / "tests" / "golden"
    seeds["manifest"] = [path.read_bytes() for path in sorted(golden.glob("*/*/manifest"))]
    for target, files in seeds.items():
        (corpora / target).mkdir(parents=True, exist_ok=True)
        for number, file in enumerate(files):
            (corpora / target / f"seed-{number}").write_bytes(file)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
