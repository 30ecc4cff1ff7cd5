"""Scenes: rows and queries that put the recall promise under strain, each in its own way."""

import random
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from common import models
from common.corpora import QUERIES, ROOT, Array, built, unpacked


@dataclass
class Scene:
    metric: str
    rows: Array
    queries: Array
    # Rows that are stored, and then deleted or left out by a filter.
    hidden: Array | None = None
    by_filter: bool = False


def load(name: str, part: str = "base") -> Array:
    return np.asarray(np.load(built(name) / f"{part}.npy"))


def generator(seed: int = 0) -> np.random.Generator:
    return np.random.default_rng(seed)


def whole(name: str, metric: str | None = None, rows: int | None = None) -> Callable[[], Scene]:
    return lambda: Scene(metric or (built(name) / "metric").read_text(), load(name)[:rows], load(name, "queries"))


def topics(name: str, count: int) -> tuple[Array, Array, Array, Array]:
    """A set's rows and spare queries, each with the number of its cluster."""
    import faiss

    rows, queries = load(name), load(name, "spare")
    means = faiss.Kmeans(rows.shape[1], count, niter=8, seed=1)
    means.train(rows)
    return rows, means.assign(rows)[1], queries, means.assign(queries)[1]


def without_topics(name: str, metric: str, by_filter: bool) -> Callable[[], Scene]:
    """The queries ask about a fifth of the topics, whose rows are deleted or filtered out."""

    def scene() -> Scene:
        rows, topic, queries, asked = topics(name, 30)
        return Scene(metric, rows, queries[asked < 6][:QUERIES], topic < 6, by_filter)

    return scene


def blobs(count: int) -> Scene:
    """Tight clusters, and queries about ten that were deleted."""
    draw = generator()
    middles = draw.normal(size=(count, 32))
    topic = draw.integers(0, count, 20_000)
    rows = middles[topic] + 0.3 * draw.normal(size=(len(topic), 32))
    queries = middles[draw.integers(0, 10, QUERIES)] + 0.3 * draw.normal(size=(QUERIES, 32))
    return Scene("euclidean", rows.astype("f4"), queries.astype("f4"), topic < 10)


def chunks(copies: int) -> Callable[[], Scene]:
    """Each document has this many similar chunks, and the queries are new documents."""

    def scene() -> Scene:
        rows = np.repeat(load("glosses")[: 60_000 // copies], copies, axis=0)
        rows += 0.02 * generator().standard_normal(rows.shape, "f4")
        return Scene("cosine", rows, load("glosses", "queries"))

    return scene


def augmented() -> Scene:
    """A hundred copies of each descriptor, moved about as far as neighbours lie apart, and clean queries.

    Each way of moving is used a hundred times, as when the same distortions are applied to many pictures.
    """
    originals = load("sift")[:30_000]
    moves = (24 * generator().standard_normal((len(originals) + 100, originals.shape[1]), "f4")).round()
    copies = [(originals + moves[copy : copy + len(originals)]).clip(0, 255) for copy in range(100)]
    return Scene("euclidean", np.vstack(copies), load("sift", "queries"))


def foreign(language: str, package: str) -> Scene:
    """English definitions, asked with words of a language that the model hardly knows."""
    saved = ROOT / f"{language}.npy"
    if not saved.exists():
        words = (unpacked(package) / "usr/share/dict" / language).read_text().split()
        np.save(saved, models.minilm(random.Random(0).sample(words, QUERIES)))
    return Scene("cosine", load("glosses"), np.load(saved))


def noisy_bits() -> Scene:
    """The signs of sentence embeddings, asked with new ones of which a fifth are flipped."""
    bits = load("glosses", "queries") > 0
    flipped = bits ^ (generator().random(bits.shape) < 0.2)
    return Scene("hamming", np.packbits(load("glosses") > 0, axis=1), np.packbits(flipped, axis=1))


def video() -> Scene:
    """Clips of a hundred frames that each fade from one picture to another, asked with stills from elsewhere."""
    pictures = load("fashion")[:1000].reshape(500, 2, 1, -1)
    way = np.linspace(0, 1, 100, dtype="f4")[:, None]
    frames = ((1 - way) * pictures[:, 0] + way * pictures[:, 1]).reshape(-1, pictures.shape[-1])
    return Scene("euclidean", frames + 4 * generator().standard_normal(frames.shape, "f4"), load("fashion", "queries"))


def drift() -> Scene:
    """Pictures, asked with later ones from a camera that has slipped three pixels and lost contrast."""
    later = np.roll(load("fashion", "queries").reshape(-1, 28, 28), 3, axis=2).reshape(-1, 28 * 28)
    return Scene("euclidean", load("fashion"), 0.6 * later + 40)


def mirrored() -> Scene:
    """Descriptors, asked with others whose coordinates are in reverse order."""
    return Scene("euclidean", load("sift")[:200_000], load("sift", "queries")[:, ::-1].copy())


def outlines() -> Scene:
    """Pictures, asked with only the edges of others, as a sketch would be."""
    pictures = load("fashion", "queries").reshape(-1, 28, 28)
    edges = np.hypot(*np.gradient(pictures, axis=(1, 2)))
    return Scene("cosine", load("fashion"), edges.reshape(len(pictures), -1))


def sums() -> Scene:
    """Sentence embeddings, asked with a profile of interests: the sum of three that have nothing in common."""
    return Scene("cosine", load("glosses"), load("glosses", "spare")[: 3 * QUERIES].reshape(QUERIES, 3, -1).sum(axis=1))


def noise() -> Scene:
    """Sentence embeddings, asked with random directions."""
    return Scene("cosine", load("glosses"), generator().standard_normal((QUERIES, 384), "f4"))


def uniform(dimension: int) -> Callable[[], Scene]:
    """Rows with no clusters at all, and queries from a wider cube."""

    def scene() -> Scene:
        draw = generator()
        rows, queries = (draw.random((count, dimension), "f4") - 0.5 for count in (50_000, QUERIES))
        return Scene("euclidean", rows, 1.5 * queries)

    return scene


def ratings() -> Scene:
    """A recommender's factors: items whose lengths vary with their popularity, and users of their own spread."""
    draw = generator()
    spread = np.arange(1, 65, dtype="f4") ** -0.5
    items = draw.standard_normal((50_000, 64), "f4") * spread * draw.lognormal(0, 0.4, (50_000, 1)).astype("f4")
    return Scene("dot", items, draw.standard_normal((QUERIES, 64), "f4") * draw.permutation(spread))


def strays() -> Scene:
    """Made to fail. Each query lies between two tight clusters, and its nearest row just past the halfway point."""
    draw = generator()
    middles = draw.normal(size=(100, 64))
    clustered = middles[draw.integers(0, 100, 50_000)] + 0.1 * draw.normal(size=(50_000, 64))
    near = draw.integers(0, 100, QUERIES)
    way = middles[(near + draw.integers(1, 100, QUERIES)) % 100] - middles[near]
    rows = np.vstack([clustered, middles[near] + 0.6 * way])
    return Scene("euclidean", rows.astype("f4"), (middles[near] + 0.35 * way).astype("f4"))


SCENES: dict[str, Callable[[], Scene]] = {
    "fashion": whole("fashion"),
    "glosses": whole("glosses"),
    "lookup": whole("lookup"),
    "passages": whole("passages"),
    "logits": whole("logits"),
    "deleted blobs": lambda: blobs(100),
    "deleted small blobs": lambda: blobs(300),
    "filtered fashion": without_topics("fashion", "euclidean", by_filter=True),
    "20 chunks": chunks(20),
    "noise": noise,
    "uniform 16": uniform(16),
    "drift": drift,
    "sift": whole("sift"),
    "orb": whole("orb", rows=200_000),
    "deleted glosses": without_topics("glosses", "cosine", by_filter=False),
    "200 chunks": chunks(200),
    "augmented": augmented,
    "french": lambda: foreign("french", "wfrench"),
    "german": lambda: foreign("ngerman", "wngerman"),
    "mirrored sift": mirrored,
    "outlines": outlines,
    "sums": sums,
    "noisy bits": noisy_bits,
    "video": video,
    "ratings": ratings,
    "uniform 64": uniform(64),
    "lookup by dot": whole("lookup", "dot"),
    "lookup by manhattan": whole("lookup", "manhattan", rows=30_000),
    "fashion by lp:0.5": whole("fashion", "lp:0.5", rows=20_000),
    "strays": strays,
}
