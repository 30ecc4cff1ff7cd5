#!/usr/bin/env python3
"""Build the real benchmark data sets, with exact answers, from Debian packages and public models.

    pip install -r requirements.txt && apt-get update
    python -m common.corpora [NAME...]        # into $LSH_DATA, default ~/.cache/lsh-data

Each set is a folder: base.*, queries.*, and the exact answers.
Dense and bit sets have truth_distance.npy, the 100 smallest distances per query, so that ties count.
"""

import argparse
import gzip
import json
import os
import random
import re
import subprocess
from pathlib import Path
from typing import Any

import numpy as np

from common import models
from common.models import Array as Array

ROOT = Path(os.environ.get("LSH_DATA", Path.home() / ".cache/lsh-data"))
QUERIES = 1000
PHOTO_PACKAGES = [
    "plasma-workspace-wallpapers",
    "mate-backgrounds",
    "lomiri-wallpapers-16.04",
    "lomiri-wallpapers-20.04",
    "ukui-wallpapers",
]


def unpacked(package: str) -> Path:
    """Download a Debian package and unpack it without installing it."""
    folder = ROOT / "debs" / package
    if not (folder / "usr").exists():
        folder.mkdir(parents=True, exist_ok=True)
        subprocess.run(["apt-get", "download", "-qq", package], cwd=folder, check=True)
        deb = next(folder.glob("*.deb"))
        subprocess.run(["dpkg-deb", "-x", deb, folder], check=True)
        deb.unlink()
    return folder


def split(rows: Array, limit: int) -> tuple[Array, Array]:
    """At random, up to `limit` rows to store, and others to ask with."""
    rows = rows[np.random.default_rng(0).permutation(len(rows))]
    return rows[10 * QUERIES :][:limit], rows[: 10 * QUERIES]


def save_vectors(out: Path, rows: Array, metric: str, limit: int) -> None:
    save_split(out, *split(rows, limit), metric)


def save_split(out: Path, base: Array, asked: Array, metric: str) -> None:
    """The first rows of `asked` are the queries, and the rest are spare, to tune on."""
    queries = asked[:QUERIES]
    for name, part in [("base", base), ("queries", queries), ("spare", asked[QUERIES:])]:
        np.save(out / f"{name}.npy", part)
    np.save(out / "truth_distance.npy", exact_distances(base, queries, metric))
    (out / "metric").write_text(metric)


def exact_distances(base: Array, queries: Array, metric: str) -> Array:
    import faiss

    if metric == "hamming":
        return np.asarray(faiss.knn_hamming(queries, base, 100)[0], "f4")
    ranking = faiss.METRIC_INNER_PRODUCT if metric == "dot" else faiss.METRIC_L2  # cosine rows have unit length
    ids = faiss.knn(queries, base, 100, ranking)[1]
    return np.sort([distances(base[row], query, metric) for row, query in zip(ids, queries, strict=True)]).astype("f4")


def distances(rows: Array, query: Array, metric: str) -> Array:
    if metric == "hamming":
        return np.asarray(np.unpackbits(np.bitwise_xor(rows, query), axis=1).sum(axis=1))
    rows, query = rows.astype("f8"), query.astype("f8")
    if metric == "euclidean":
        return np.asarray(np.linalg.norm(rows - query, axis=1))
    return np.asarray((1 if metric == "cosine" else 0) - rows @ query)


def fashion(out: Path) -> None:
    """Fashion-MNIST (Zalando Research): 60,000 x 784, Euclidean."""
    folder = unpacked("dataset-fashion-mnist") / "usr/share/datasets/fashion-mnist"
    parts = [gzip.decompress((folder / f"{p}-images-idx3-ubyte.gz").read_bytes())[16:] for p in ("train", "t10k")]
    save_vectors(out, np.frombuffer(b"".join(parts), "u1").reshape(-1, 784).astype("f4"), "euclidean", 60_000)


def describe_photos(detector: Any) -> Array:
    """Distinct keypoint descriptors of Debian's desktop photographs."""
    import cv2

    found = []
    for package in PHOTO_PACKAGES:
        for path in sorted(unpacked(package).rglob("*.jpg")):
            if path.is_symlink() or path.stat().st_size < 300_000 or path.name.startswith("Elephants_"):
                continue
            image = cv2.imread(str(path), cv2.IMREAD_GRAYSCALE)
            scale = min(1.0, 2560 / max(image.shape))
            image = cv2.resize(image, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
            descriptors = detector.detectAndCompute(image, None)[1]
            if descriptors is not None:
                found.append(descriptors.astype("u1"))
    rows = np.concatenate(found)
    return np.unique(rows.view(f"V{rows.shape[1]}")).view("u1").reshape(-1, rows.shape[1])


def sift(out: Path) -> None:
    """SIFT descriptors of photographs: 1,000,000 x 128, Euclidean."""
    import cv2

    rows = describe_photos(cv2.SIFT_create(nfeatures=60_000, contrastThreshold=0.004))
    save_vectors(out, rows.astype("f4"), "euclidean", 1_000_000)


def orb(out: Path) -> None:
    """ORB descriptors of photographs: 1,000,000 x 256 bits packed in bytes, Hamming."""
    import cv2

    save_vectors(out, describe_photos(cv2.ORB_create(nfeatures=60_000, fastThreshold=5)), "hamming", 1_000_000)


def wordnet() -> list[tuple[str, str]]:
    """Each sense in WordNet (Princeton): its first word and its definition."""
    folder = unpacked("wordnet-base") / "usr/share/wordnet"
    files = (folder / f"data.{part}" for part in ("noun", "verb", "adj", "adv"))
    lines = [line for file in files for line in file.read_text().splitlines() if " | " in line]
    words = (line.split()[4].split("(")[0].replace("_", " ") for line in lines)
    meanings = (line.split(" | ", 1)[1].split('; "')[0].strip() for line in lines)
    return list(zip(words, meanings, strict=True))


def definitions() -> list[str]:
    return sorted({gloss for _, gloss in wordnet()}, key=lambda text: (len(text), text))


def glosses(out: Path) -> None:
    """WordNet's definitions embedded by all-MiniLM-L6-v2: 100,000 x 384, cosine."""
    save_vectors(out, models.minilm(definitions()), "cosine", 100_000)


def gloss_texts() -> tuple[list[str], list[str]]:
    """The definitions that the rows of `glosses` embed, and those of its queries."""
    rows, asked = split(np.array(definitions(), object), 100_000)
    return rows.tolist(), asked[:QUERIES].tolist()


def mpnet(out: Path) -> None:
    """WordNet's definitions embedded by all-mpnet-base-v2: 50,000 x 768, cosine. They take half an hour."""
    texts = random.Random(0).sample(sorted({gloss for _, gloss in wordnet()}), 52_000)
    # Texts of as many tokens share a batch, so that no time goes on padding.
    tokenizer = models.tokenizer_of("sentence-transformers/all-mpnet-base-v2")
    texts.sort(key=lambda text: sum(tokenizer.encode(text).attention_mask))
    rows = np.random.default_rng(0).permutation(models.mpnet(texts))
    save_split(out, rows[2 * QUERIES :], rows[: 2 * QUERIES], "cosine")


def lookup(out: Path) -> None:
    """The rows of `glosses`, asked with single words, as people type into a search box."""
    words = random.Random(0).sample(sorted({word for word, _ in wordnet()}), 10 * QUERIES)
    save_split(out, np.load(built("glosses") / "base.npy"), models.minilm(words), "cosine")


def passages(out: Path) -> None:
    """WordNet's definitions under the retrieval model e5-small-v2, asked with questions: 20,000 x 384, cosine."""
    senses = random.Random(0).sample(wordnet(), 22_000)
    texts = sorted((f"passage: {gloss}" for _, gloss in senses[2 * QUERIES :]), key=len)
    questions = [f"query: what does {word} mean?" for word, _ in senses[: 2 * QUERIES]]
    rows = np.random.default_rng(0).permutation(models.e5(texts))
    save_split(out, rows, models.e5(questions), "cosine")


def logits(out: Path) -> None:
    """A language model's next token: distilgpt2's 50,257 x 768 output weights, asked with its states; dot product."""
    senses = random.Random(0).sample(wordnet(), 1250)
    text = " ".join(f"{word}: {gloss}." for word, gloss in senses)
    save_split(out, *models.distilgpt2(text, passages=80, length=125), "dot")


def kernel(out: Path) -> None:
    """Linux 6.1 C sources and device trees as documents; truth: all pairs with Jaccard >= 0.8.

    A document's set is its word 5-shingles: lower-cased, split on white space.
    """
    import tarfile

    from scipy import sparse

    documents = []
    with tarfile.open(unpacked("linux-source-6.1") / "usr/src/linux-source-6.1.tar.xz", "r|xz") as archive:
        for member in archive:
            is_source = member.isfile() and member.name.endswith((".c", ".h", ".dts", ".dtsi"))
            if is_source and 200 < member.size < 30_000 and (file := archive.extractfile(member)):
                text = file.read().decode("utf-8", "replace")
                if text.isascii() and len(text.split()) >= 5:
                    documents.append({"id": member.name.split("/", 1)[1], "text": text})
    (out / "base.jsonl").write_text("".join(json.dumps(d) + "\n" for d in documents))
    sets = []
    for document in documents:
        words = document["text"].lower().split()
        sets.append(np.unique([hash(s) for s in zip(*(words[i:] for i in range(5)), strict=False)]))
    sizes = np.array([len(s) for s in sets])
    columns = np.unique(np.concatenate(sets), return_inverse=True)[1]
    matrix = sparse.csr_matrix((np.ones(len(columns), "i4"), columns, np.r_[0, sizes.cumsum()]))
    transposed = matrix.T.tocsr()
    with open(out / "truth_pairs.tsv", "w") as pairs:
        for start in range(0, len(sets), 1000):
            shared = (matrix[start : start + 1000] @ transposed).tocoo()
            a, b = shared.row + start, shared.col
            jaccard = shared.data / (sizes[a] + sizes[b] - shared.data)
            for i in np.flatnonzero((a < b) & (jaccard >= 0.8)):
                pairs.write(f"{documents[a[i]]['id']}\t{documents[b[i]]['id']}\t{jaccard[i]:.6f}\n")


def spelling(out: Path) -> None:
    """An English word list (SCOWL) and real misspellings with the corrections that codespell's authors gave."""
    words = (unpacked("wamerican-insane") / "usr/share/dict/american-english-insane").read_text().lower().split()
    words = sorted({w for w in words if re.fullmatch("[a-z]+", w)})
    known = set(words)
    listed = next(unpacked("codespell").rglob("dictionary.txt")).read_text().splitlines()
    pairs = [
        (typo, fix)
        for typo, fix in (line.split("->") for line in listed)
        if fix in known and typo not in known and re.fullmatch("[a-z]+", typo)
    ]
    random.Random(0).shuffle(pairs)
    (out / "base.txt").write_text("\n".join(words) + "\n")
    (out / "queries.txt").write_text("".join(f"{typo}\n" for typo, _ in pairs[:QUERIES]))
    (out / "truth.txt").write_text("".join(f"{fix}\n" for _, fix in pairs[:QUERIES]))
    (out / "spare.tsv").write_text("".join(f"{typo}\t{fix}\n" for typo, fix in pairs[QUERIES:]))


VECTOR_SETS = (fashion, sift, glosses, mpnet, lookup, passages, logits)
SETS = {build.__name__: build for build in (*VECTOR_SETS, orb, kernel, spelling)}


def built(name: str) -> Path:
    """The folder of a set, which is made if it is not there yet."""
    folder = ROOT / name
    if not (folder / "done").exists():
        folder.mkdir(parents=True, exist_ok=True)
        SETS[name](folder)
        (folder / "done").touch()
    return folder


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(SETS))
    for name in parser.parse_args().names or SETS:
        print(name, built(name), flush=True)
