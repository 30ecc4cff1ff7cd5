"""A route does not change a record: generated tables go by every one, and must give what a plain model says."""

import base64
import csv
import datetime
import decimal
import random
import uuid
from typing import Any, NamedTuple

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset
import pyarrow.feather
import pyarrow.parquet as pq
import pytest
from conftest import contents, write

from nearkin import _tables

WORDS = ["oak", "élan", "a, b", 'say "hi"', "東京", "two\nlines", "x;y", "'", "\\"]


class Type(NamedTuple):
    arrow: pa.DataType
    draw: Any
    stored: Any = staticmethod(lambda value: value)
    fits_csv: bool = False


def moment(chance):
    seconds = chance.randrange(-(10**9), 3 * 10**9)
    return datetime.datetime(1970, 1, 1) + datetime.timedelta(seconds=seconds, microseconds=chance.choice([0, 123457]))


def instant(chance):
    return moment(chance).replace(tzinfo=datetime.timezone(datetime.timedelta(hours=chance.randrange(-11, 12))))


TYPES = {
    "count": Type(pa.int64(), lambda chance: chance.randrange(-(2**63), 2**63), fits_csv=True),
    "small": Type(pa.uint8(), lambda chance: chance.randrange(256), fits_csv=True),
    "ratio": Type(pa.float64(), lambda chance: chance.random(), fits_csv=True),
    "flag": Type(pa.bool_(), lambda chance: chance.random() < 0.5, fits_csv=True),
    "word": Type(pa.string(), lambda chance: chance.choice(WORDS), fits_csv=True),
    "kind": Type(pa.dictionary(pa.int32(), pa.string()), lambda chance: chance.choice(WORDS), fits_csv=True),
    "price": Type(pa.decimal128(12, 2), lambda chance: decimal.Decimal(chance.randrange(-999, 999)) / 100, float, True),
    "day": Type(pa.date32(), lambda chance: moment(chance).date(), datetime.date.isoformat, True),
    "hour": Type(pa.time64("us"), lambda chance: moment(chance).time(), datetime.time.isoformat),
    "local": Type(pa.timestamp("us"), moment, datetime.datetime.isoformat),
    "when": Type(
        pa.timestamp("us", "Asia/Tokyo"),
        instant,
        lambda when: when.astimezone(datetime.timezone.utc).isoformat().replace("+00:00", "Z"),
    ),
    "span": Type(
        pa.duration("us"),
        lambda chance: datetime.timedelta(seconds=chance.randrange(1, 60)),
        lambda span: f"P0DT0H0M{span.seconds}S",
    ),
    "key": Type(pa.uuid(), lambda chance: uuid.UUID(int=chance.getrandbits(128)), str, True),
    "blob": Type(pa.binary(), lambda chance: chance.randbytes(5), lambda blob: base64.b64encode(blob).decode()),
    "tags": Type(pa.list_(pa.string()), lambda chance: chance.sample([*WORDS, None], chance.randrange(3))),
    "meta": Type(
        pa.struct([("n", pa.int32()), ("by", pa.string())]),
        lambda chance: {"n": chance.randrange(9), "by": chance.choice([*WORDS, None])},
    ),
}


class Table(NamedTuple):
    rows: list[dict]
    schema: pa.Schema
    expected: list[tuple]

    def arrow(self):
        plain = [{n: v.bytes if isinstance(v, uuid.UUID) else v for n, v in row.items()} for row in self.rows]
        return pa.table([pa.array([row[f.name] for row in plain], f.type) for f in self.schema], schema=self.schema)


def generate(seed):
    chance = random.Random(seed)
    id_type = chance.choice([None, pa.int64(), pa.string()])
    item_fields = chance.choice(
        [{"text": pa.string()}, {"embedding": pa.list_(pa.float32())}, {f"x{n}": pa.float64() for n in range(6)}]
    )
    others = chance.sample([name for name, kind in TYPES.items() if kind.fits_csv or seed % 2], chance.randrange(1, 9))

    rows, expected = [], []
    # Some are longer than one block.
    for number in range(chance.choice([1, 7, 40, 1100])):
        id = {None: number, pa.int64(): 1000 - number + 2**40, pa.string(): f"doc {number}"}[id_type]
        vector = [chance.randrange(1, 999) / 8 for _ in range(6)]
        text = " ".join(chance.choices(WORDS, k=4))
        payload = {name: TYPES[name].draw(chance) if chance.random() < 0.8 else None for name in others}
        rows.append(
            {"id": id, "text": text, "embedding": vector, **{f"x{n}": x for n, x in enumerate(vector)}} | payload
        )
        stored = {name: None if value is None else TYPES[name].stored(value) for name, value in payload.items()}
        expected.append((id, text if "text" in item_fields else vector, stored))

    fields = [(name, TYPES[name].arrow) for name in others] + [("id", id_type)] * (id_type is not None)
    chance.shuffle(fields)
    place = chance.randrange(len(fields) + 1)
    schema = pa.schema(fields[:place] + list(item_fields.items()) + fields[place:])
    return Table([{name: row[name] for name in schema.names} for row in rows], schema, expected)


def as_parquet(table, folder):
    pq.write_table(table.arrow(), folder / "t.parquet", compression="brotli", row_group_size=300)
    return folder / "t.parquet"


def as_feather(table, folder):
    pyarrow.feather.write_feather(table.arrow(), folder / "t.feather", chunksize=300)
    return folder / "t.feather"


def as_arrow_stream(table, folder):
    with pa.ipc.new_stream(folder / "t.arrows", table.schema) as stream:
        stream.write_table(table.arrow())
    return folder / "t.arrows"


def as_csv(table, folder):
    if not all(kind.fits_csv for name, kind in TYPES.items() if name in table.schema.names):
        return None
    with open(folder / "t.csv", "w", newline="", encoding="utf-8-sig") as file:
        writer = csv.DictWriter(file, table.schema.names)
        writer.writeheader()
        writer.writerows(table.rows)
    return folder / "t.csv"


def as_jsonl(table, folder):
    stored = (row | payload for row, (_, _, payload) in zip(table.rows, table.expected, strict=True))
    return write(folder / "t.jsonl", stored)


def as_pandas(table, _):
    """With the types that pandas would choose, but for integers, which a null would make floats of."""
    columns = {name: [row[name] for row in table.rows] for name in table.schema.names}
    dtypes = {"count": "Int64", "small": "UInt8", "kind": "category"}
    return pd.DataFrame({name: pd.Series(values, dtype=dtypes.get(name)) for name, values in columns.items()})


def as_polars(table, _):
    """Polars has no UUIDs of its own, and keeps them as Python's objects."""
    frame = pl.from_arrow(table.arrow())
    if "key" in frame.columns:
        frame = frame.with_columns(pl.Series("key", [row["key"] for row in table.rows], pl.Object))
    return frame


ROUTES = {
    "dicts": lambda table, _: table.rows,
    "generator": lambda table, _: iter(table.rows),
    "arrow": lambda table, _: table.arrow(),
    "arrow reader": lambda table, _: table.arrow().to_reader(max_chunksize=300),
    "arrow data set": lambda table, folder: pyarrow.dataset.dataset(as_feather(table, folder), format="ipc"),
    "pandas": as_pandas,
    "pandas on arrow": lambda table, _: table.arrow().to_pandas(types_mapper=pd.ArrowDtype),
    "polars": as_polars,
    "lazy polars": lambda table, folder: as_polars(table, folder).lazy(),
    "duckdb": lambda table, _: duckdb.from_arrow(table.arrow()),
    "parquet": as_parquet,
    "feather": as_feather,
    "arrow stream": as_arrow_stream,
    "csv": as_csv,
    "jsonl": as_jsonl,
}


@pytest.mark.parametrize("seed", range(24))
def test_every_route_gives_the_same_records(build, tmp_path, monkeypatch, seed):
    table = generate(seed)
    for name, route in ROUTES.items():
        if (data := route(table, tmp_path)) is not None:
            assert contents(build(data)) == table.expected, name

    monkeypatch.setattr(_tables.importlib.util, "find_spec", lambda _: None)
    assert contents(build(as_pandas(table, tmp_path))) == table.expected, "pandas without PyArrow"


def test_narrow_floats_and_missing_values_are_stored_one_way(build, tmp_path):
    frame = pd.DataFrame({"text": ["a", "b"], "score": np.float32([0.1, np.nan]), "when": [pd.Timestamp(5), pd.NaT]})
    frame.to_parquet(tmp_path / "t.parquet")
    dicts = [
        {"text": "a", "score": np.float32(0.1), "when": np.datetime64(5, "ns")},
        {"text": "b", "score": float("inf"), "when": pd.NA},
    ]
    expected = [{"score": 0.1, "when": "1970-01-01T00:00:00.000000005"}, {"score": None, "when": None}]
    for data in (frame, pl.from_pandas(frame), dicts, tmp_path / "t.parquet"):
        assert [payload for _, _, payload in contents(build(data))] == expected
    for payloads in (frame[["score", "when"]], pl.from_pandas(frame).drop("text")):
        assert [payload for _, _, payload in contents(build(["a", "b"], payloads=payloads))] == expected


def test_a_stream_is_read_as_it_comes(build):
    """Each batch is let go before long, so those that are alive do not grow with the rows."""
    held = []

    def batches():
        for _ in range(100):
            held.append(pa.total_allocated_bytes())
            yield pa.record_batch({"text": ["a few words " * 10] * 500})

    index = build(pa.RecordBatchReader.from_batches(pa.schema({"text": pa.string()}), batches()))
    assert len(index) == 50_000 and max(held) - held[0] < 5 * 500 * 120


ITEMS = {
    "vector": ("euclidean", lambda chance: [chance.randrange(1, 99) / 4 for _ in range(4)], lambda vector: vector),
    "text": ("edit", lambda chance: " ".join(chance.choices(WORDS, k=3)), lambda text: text),
    "set": ("jaccard", lambda chance: chance.sample(range(2, 99), 4), frozenset),
    "bits": (
        "hamming",
        lambda chance: chance.randrange(-(2**63), 2**63),
        lambda n: list(n.to_bytes(8, "big", signed=True)),
    ),
}


@pytest.mark.parametrize("kind", ITEMS)
def test_a_value_is_the_same_item_nested_or_not_and_as_any_query(build, serve, tmp_path, kind):
    metric, draw, stored = ITEMS[kind]
    chance = random.Random(kind)
    values = [draw(chance) for _ in range(20)]
    encoded = {"text": str.encode, "bits": lambda number: bytes(stored(number))}.get(kind)
    for column in [values] + ([list(map(encoded, values))] if encoded else []):
        for field, rows in [("it", [{"it": it} for it in column]), ("in.it", [{"in": {"it": it}} for it in column])]:
            table = pa.Table.from_pylist(rows)
            pq.write_table(table, tmp_path / "t.parquet")
            routes = [rows, table, table.to_pandas(), pl.from_arrow(table), tmp_path / "t.parquet"]
            for data in routes + ([write(tmp_path / "t.jsonl", rows)] if column is values else []):
                index = build(data, field=field, metric=metric)
                assert [item for _, item, _ in contents(index)] == list(map(stored, values)), (field, type(data))

    _, answers = serve(index.path).post("/query", [{kind: value, "k": 1} for value in values])
    assert [answer["hits"][0]["distance"] for answer in answers] == [0] * 20
    assert [index.search(value, k=1)[0].distance for value in values] == [0] * 20
