"""Writes small indexes of every kind, each beside the answers that it must always give: `python write.py FOLDER`.

Each has two segments, deletions, updates, a copy, and commits in its log both before and past its closed length. The
records, the exact distances and what each filter passes come from a plain model. A golden index is never written
again, so any that exists is passed over. Those of an earlier format were written by that release's form of this file.
"""

import json
import math
import random
import re
import shutil
import sys
import tempfile
import unicodedata
from collections import Counter
from pathlib import Path

import numpy as np

import nearkin

PROSE = "the a Bridge river, flood ﬁeld Café cafe\u0301 ＦＵＬＬ İs ΟΔΟΣ 日本語 น้ำ it's old new red mill «gate» 42"
WORDS = PROSE.split()


def vector(rng):
    """Some are stored as bytes, and the others as floats."""
    scale, shift = rng.choice([(1, 0), (8, 100)])
    return [(rng.randrange(1, 256) - shift) / scale for _ in range(5)]


def text(rng, words=range(9)):
    return rng.choice([" ", "\r\n"]).join(rng.choices(WORDS, k=rng.choice(words)))


ITEMS = {
    "vectors": vector,
    "bytes": lambda rng: [float(rng.randrange(256)) for _ in range(5)],
    "wide": lambda rng: [rng.randrange(-999, 999) / 64 for _ in range(32)],
    "halves": lambda rng: [rng.randrange(-999, 999) / 64 for _ in range(5)],
    "counts": lambda rng: [rng.randrange(9) / 2 for _ in range(5)],
    "tuned": lambda rng: [rng.randrange(-99, 99) / scale for scale in (1, 1, 2, 8, 64)],
    "lines": lambda rng: [vector(rng), vector(rng)],
    "bits": lambda rng: [rng.randrange(2) for _ in range(41)],
    "fingerprints": lambda rng: [int(rng.random() < 0.1) for _ in range(321)],
    "sets": lambda rng: set(rng.sample([*range(-3, 9), 2**64 - 1, "1", "é", ""], rng.randrange(7))),
    "texts": text,
    "words": lambda rng: text(rng, [1, 2]),
    "numbers": lambda rng: f"{rng.randrange(40)} {rng.randrange(400)} {rng.choice(WORDS)}",
}
FEW = {"tables": 2, "hashes": 3}
# Metric, family, items, and other settings. The large ones have centres or a calibration.
KINDS = [
    ("cosine", "learned", "vectors", {}),
    ("cosine", "learned", "wide", {"rows": 1100}),
    ("cosine", "learned", "halves", {"store": "float16"}),
    ("cosine", "hyperplane", "vectors", FEW),
    ("cosine", "sign", "vectors", FEW),
    ("cosine", "cross-polytope", "vectors", {"tables": 2, "hashes": 1}),
    ("euclidean", "learned", "bytes", {"tables": 2, "rows": 16_500}),
    ("euclidean", "p-stable", "vectors", FEW),
    ("euclidean", "flats", "lines", {"flat": 1}),
    ("dot", "learned", "vectors", {}),
    ("dot", "learned", "tuned", {"tables": 2, "rows": 16_500, "sample": 200}),
    ("dot", "hyperplane", "vectors", FEW),
    ("manhattan", "learned", "vectors", {}),
    ("manhattan", "grid", "vectors", FEW),
    ("lp:0.5", "p-stable", "vectors", FEW),
    ("hamming", "learned", "bits", {}),
    ("hamming", "bit-sampling", "bits", FEW),
    ("hamming", "multi-index", "bits", {"tables": 2, "hashes": 4}),
    ("jaccard", "minhash", "sets", FEW),
    ("jaccard", "minhash", "texts", {**FEW, "shingle": "word:2"}),
    ("jaccard", "minhash", "fingerprints", FEW),
    ("jaccard", "one-bit-minhash", "bits", FEW),
    ("jaccard", "one-bit-minhash", "texts", {**FEW, "shingle": "char:3", "keep_case": True, "strip_punctuation": True}),
    ("weighted-jaccard", "minhash", "counts", FEW),
    ("weighted-jaccard", "one-bit-minhash", "texts", {**FEW, "shingle": "word:1"}),
    ("tfidf", "inverted", "numbers", {"rows": 4200}),
    ("tfidf", "hyperplane", "texts", {"tables": 1, "hashes": 2, "stop_words": ["The", "a"]}),
    ("edit", "deletion", "words", {}),
    ("edit", "minhash", "texts", FEW),
]


# A filter on each kind of column, and what it means for a payload.
FILTERS = {
    "row >= 12 and row < 45": lambda fields: 12 <= fields.get("row", -1) < 45,
    "about.price < -0.5": lambda fields: fields.get("about", {}).get("price", 0) < -0.5,
    'about.name starts with "n1"': lambda fields: fields.get("about", {}).get("name", "").startswith("n1"),
    'day > date "2024-05-14T23:00:00Z"': lambda fields: fields.get("day", "") >= "2024-05-15",
    '"é" in tags and not 2 in tags': lambda fields: "é" in fields.get("tags", []) and 2 not in fields["tags"],
    "seen = true": lambda fields: fields.get("seen") is True,
    "row = null": lambda fields: "row" not in fields,
    "gone = 1": lambda fields: "gone" in fields,
}


def payload_of(row):
    if row % 3 or row >= 60:
        return None
    about = {"price": 2 - row / 8, "name": f"n{row}"}
    fields = {"row": row, "tags": ["é", None, row % 4], "day": f"2024-05-{1 + row // 2:02}", "about": about}
    return fields | {"gone": 1} if row == 0 else fields


def normalised(text, settings):
    text = unicodedata.normalize("NFKC", text)
    text = text if settings.get("keep_case") else text.lower()
    is_dropped = settings.get("strip_punctuation")
    return " ".join("".join(c for c in text if not (is_dropped and unicodedata.category(c)[0] == "P")).split())


def shingles(text, settings):
    unit, size = settings.get("shingle", "word:1").split(":")
    text, stop_words = normalised(text, settings), [word.lower() for word in settings.get("stop_words", [])]
    words = re.sub("([\u0e00-\u0e7f\u4e00-\u9fff])", r" \1 ", text).split()
    units = list(text) if unit == "char" else [word for word in words if word not in stop_words]
    return [tuple(units[at : at + int(size)]) for at in range(max(len(units) - int(size) + 1, min(len(units), 1)))]


def edits(a, b):
    cost = [[i + j for j in range(len(b) + 1)] for i in range(len(a) + 1)]
    for i in range(1, len(a) + 1):
        for j in range(1, len(b) + 1):
            cost[i][j] = min(cost[i - 1][j] + 1, cost[i][j - 1] + 1, cost[i - 1][j - 1] + (a[i - 1] != b[j - 1]))
            if min(i, j) > 1 and a[i - 2 : i] == b[j - 2 : j][::-1]:
                cost[i][j] = min(cost[i][j], cost[i - 2][j - 2] + 1)
    return cost[-1][-1]


def measure(metric, settings, built_from):
    """The distance from a query to an item."""
    holders = Counter(term for item in built_from if metric == "tfidf" for term in set(shingles(item, settings)))

    def weights(text):
        counts = Counter(shingles(text, settings) or [()])
        unit = {term: count * math.log(len(built_from) / max(holders[term], 1)) for term, count in counts.items()}
        return {term: weight / math.hypot(*unit.values()) for term, weight in unit.items()}

    def members(item):
        if isinstance(item, list):
            return set(np.flatnonzero(item))
        return set(shingles(item, settings)) if isinstance(item, str) else item

    def weighted_jaccard(a, b):
        a, b = (Counter(shingles(x, settings) if isinstance(x, str) else dict(enumerate(x))) for x in (a, b))
        return 1 - (a & b).total() / (a | b).total() if a | b else 0

    def to_line(point, ends):
        along, offset = np.subtract(ends[1], ends[0]), np.subtract(point, ends[0])
        return np.linalg.norm(offset - along * (offset @ along) / (along @ along))

    p = {"euclidean": 2, "lp:0.5": 0.5}.get(metric, 1)
    others = {
        "cosine": lambda a, b: 1 - np.dot(a, b) / np.linalg.norm(a) / np.linalg.norm(b),
        "dot": lambda a, b: -np.dot(a, b),
        "jaccard": lambda a, b: len(members(a) ^ members(b)) / max(len(members(a) | members(b)), 1),
        "weighted-jaccard": weighted_jaccard,
        "tfidf": lambda a, b: 1 - sum(weight * weights(b).get(term, 0) for term, weight in weights(a).items()),
        "edit": lambda a, b: edits(normalised(a, settings), normalised(b, settings)),
    }
    return to_line if "flat" in settings else others.get(metric, lambda a, b: np.linalg.norm(np.subtract(a, b), p))


def as_json(item):
    if isinstance(item, set):
        return {"set": sorted(item, key=lambda element: (isinstance(element, str), element))}
    return {"text" if isinstance(item, str) else {int: "bits", float: "vector", list: "flat"}[type(item[0])]: item}


def as_data(items):
    kind = next(iter(as_json(items[0])))
    return items if kind in ("set", "text") else np.array(items, bool if kind == "bits" else "f4")


def write(target, metric, family, items, settings):
    rng, settings, model = random.Random(target.name), dict(settings), {}
    rows, make = settings.pop("rows", 40), ITEMS[items]
    name = rng.choice([int, lambda row: 2**53 + 7 * row, lambda row: f"é{row}"]) if rows == 40 else int

    def records(numbers):
        model.update({name(row): (make(rng), payload_of(row)) for row in numbers})
        if 5 in numbers:
            model[name(5)] = model[name(4)]
        ids = [name(row) for row in numbers]
        return {"data": as_data([model[id][0] for id in ids]), "ids": ids, "payloads": [model[id][1] for id in ids]}

    def update(db, patch, numbers):
        db.update(patch, ids=[name(row) for row in numbers])
        for id in map(name, numbers):
            item, payload = model[id]
            model[id] = (item, {key: value for key, value in ((payload or {}) | patch).items() if value is not None})

    sample = [make(rng) for _ in range(settings.pop("sample", 0))]
    tuning = {"queries": as_data(sample)} if sample else {}
    with tempfile.TemporaryDirectory() as scratch:
        nearkin.build(scratch, **records(range(rows)), metric=metric, family=family, **settings, **tuning)
        distance = measure(metric, settings, [item for item, _ in model.values()])
        # This many commits make a log that closing turns into a segment.
        with nearkin.open(scratch, write=True) as db:
            db.delete([name(1), name(20)])
            update(db, {"seen": True, "gone": None, "row": 13}, [0, 6, 7])
            for row in [2, *range(rows, rows + 16)]:
                db.add(**records([row]))
        with nearkin.open(scratch, write=True) as db:
            db.add(**records([3, rows + 16, rows + 17]))
            update(db, {"seen": False, "tags": None}, [6, 12, rows + 16])
        with nearkin.open(scratch, write=True) as db:
            db.delete([name(9), name(rows + 17)])
            shutil.copytree(scratch, target, ignore=shutil.ignore_patterns("lock"))
    deleted = [name(row) for row in (1, 20, 9, rows + 17)]
    live = {id: record for id, record in model.items() if id not in deleted}

    def answers(query, index):
        """The union of the query's own buckets changes if any key or sketch is worked out differently."""
        asked = as_data([query])[0]
        nearest = sorted(float(distance(query, item)) for item, _ in live.values())[:5]
        union = None if "flat" in settings else [hit.id for hit in index.search(asked, 40, probes=1)]
        found = {**as_json(query), "nearest": nearest, "union": union}
        if metric == "jaccard" and isinstance(query, str) and len(shingles(query, settings)) > 1:
            wanted = set(shingles(query, settings))
            holds_half = lambda item: 2 * len(wanted & set(shingles(item, settings))) >= len(wanted)  # noqa: E731
            found["holding_half"] = sum(holds_half(item) for item, _ in live.values())
        return found

    shown = [id for at, id in enumerate(live) if at < 40 or at >= len(live) - 20]
    queries = [vector(rng) if "flat" in settings else make(rng) for _ in range(6)]
    expected = {
        "metric": metric,
        "family": family,
        "count": len(live),
        "deleted": deleted,
        "tuned_queries": len(sample),
        "filters": {text: sum(holds(payload or {}) for _, payload in live.values()) for text, holds in FILTERS.items()},
        "records": [{"id": id, **as_json(live[id][0]), "payload": live[id][1]} for id in shown],
        "queries": [answers(query, nearkin.open(target)) for query in queries],
    }
    target.with_name(f"{target.name}.json").write_text(json.dumps(expected, separators=(",", ":")) + "\n")


if __name__ == "__main__":
    for kind in KINDS:
        if not (path := Path(sys.argv[1], re.sub("[:.]", "", "-".join(kind[:3])))).exists():
            write(path, *kind)
