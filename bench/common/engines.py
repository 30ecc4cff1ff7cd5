"""Nearkin and its peers behind one interface.

An engine builds its index on every core, and returns a sweep: its search functions, from cheap to thorough.
"""

import os
from collections.abc import Callable, Iterator
from typing import Any

import faiss
import numpy as np

from common.corpora import Array
from common.measuring import K, Search
from nearkin import Index, build

CORES = os.cpu_count() or 1
EFFORTS = (10, 12, 16, 20, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 1024)
PROBES = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384)
# A search may find much more than it is asked for, so the curve starts well below every target.
RECALLS = (0.3, 0.5, 0.6, 0.7, 0.8, 0.85, 0.88, 0.9, 0.92, 0.94, 0.95, 0.96, 0.97, 0.98, 0.985, 0.99, 0.995, 0.998)
Sweep = Callable[[], Iterator[Search]]
Engine = Callable[[Array, str, str], Sweep]


def nearkin(base: Array, metric: str, folder: str) -> Sweep:
    """Synced to disk, and queried from the mapped files with checksums on."""
    return by_recall(build(f"{folder}/index", base, metric=metric, progress=False))


def tuned_on(sample: Array) -> Engine:
    def nearkin_tuned(base: Array, metric: str, folder: str) -> Sweep:
        return by_recall(build(f"{folder}/index", base, metric=metric, queries=sample, progress=False))

    return nearkin_tuned


def by_recall(index: Index) -> Sweep:
    def sweep() -> Iterator[Search]:
        for recall in RECALLS:
            yield lambda q, recall=recall: index.search(q, K, recall=recall).ids

    return sweep


def nearkin_oblivious(base: Array, metric: str, folder: str) -> Sweep:
    """The fastest family whose recall holds for any query."""
    family = {"cosine": "hyperplane", "euclidean": "p-stable", "hamming": "bit-sampling"}[metric]
    return by_recall(build(f"{folder}/index", base, metric=metric, family=family, progress=False))


def cells(base: Array) -> int:
    return int(np.sqrt(len(base)))


def faiss_built(index: Any, base: Array) -> Search:
    faiss.omp_set_num_threads(CORES)
    index.train(base)
    index.add(base)
    faiss.omp_set_num_threads(1)
    return lambda q: index.search(q[None], K)[1][0]


def faiss_flat(base: Array, metric: str, folder: str) -> Sweep:
    flat = faiss.IndexFlatIP if metric == "dot" else faiss.IndexFlatL2
    index = faiss.IndexBinaryFlat(base.shape[1] * 8) if metric == "hamming" else flat(base.shape[1])
    search = faiss_built(index, base)
    return lambda: iter([search])


def faiss_lsh(base: Array, metric: str, folder: str) -> Sweep:
    index = faiss.IndexRefineFlat(faiss.IndexLSH(base.shape[1], 512, True, True))
    search = faiss_built(index, base)

    def sweep() -> Iterator[Search]:
        for index.k_factor in (2, 4, 8, 16, 32, 64, 128):
            yield search

    return sweep


def faiss_multihash(base: Array, metric: str, folder: str) -> Sweep:
    index = faiss.IndexBinaryMultiHash(base.shape[1] * 8, base.shape[1] // 2, 16)
    search = faiss_built(index, base)

    def sweep() -> Iterator[Search]:
        for index.nflip in (0, 1, 2, 3):
            yield search

    return sweep


def faiss_hnsw(base: Array, metric: str, folder: str) -> Sweep:
    d = base.shape[1]
    index = faiss.IndexBinaryHNSW(d * 8, 16) if metric == "hamming" else faiss.IndexHNSWFlat(d, 16)
    index.hnsw.efConstruction = 100
    search = faiss_built(index, base)

    def sweep() -> Iterator[Search]:
        for index.hnsw.efSearch in EFFORTS:
            yield search

    return sweep


def faiss_fastscan(base: Array, metric: str, folder: str) -> Sweep:
    index = faiss.index_factory(base.shape[1], f"IVF{cells(base)},PQ{base.shape[1] // 2}x4fs,RFlat")
    search = faiss_built(index, base)

    def sweep() -> Iterator[Search]:
        for index.k_factor in (3, 10, 30):
            for faiss.extract_index_ivf(index).nprobe in PROBES[:15]:
                yield search

    return sweep


def rabitq_ivf(base: Array, metric: str, folder: str) -> Sweep:
    import rabitqlib

    index = rabitqlib.IvfIndex(base.shape[1], 2 * cells(base), nbits=32)
    index.add(base)

    def sweep() -> Iterator[Search]:
        for probes in PROBES:
            yield lambda q, probes=probes: index.search(q[None], K, probes, num_threads=1)[0][0]

    return sweep


def symphonyqg(base: Array, metric: str, folder: str) -> Sweep:
    import rabitqlib

    index = rabitqlib.SymqgIndex(base.shape[1])
    index.add(base)

    def sweep() -> Iterator[Search]:
        for effort in EFFORTS:
            yield lambda q, effort=effort: index.search(q[None], K, effort, num_threads=1)[0][0]

    return sweep


def scann(base: Array, metric: str, folder: str) -> Sweep:
    from scann import scann_ops_pybind

    cosine = metric == "cosine"
    index = (
        scann_ops_pybind.builder(base, K, "dot_product" if cosine else "squared_l2")
        .tree(2 * cells(base), 1, training_sample_size=250_000, quantize_centroids=True, spherical=cosine)
        .score_ah(2, anisotropic_quantization_threshold=0.2 if cosine else float("nan"))
        .reorder(100)
        .build()
    )

    def sweep() -> Iterator[Search]:
        for reorder in (30, 100, 300):
            for probes in PROBES[:16]:
                yield lambda q, reorder=reorder, probes=probes: index.search(q, K, reorder, probes)[0]

    return sweep


def usearch(base: Array, metric: str, folder: str) -> Sweep:
    from usearch.index import Index

    kind = (
        {"metric": "hamming", "dtype": "b1", "ndim": base.shape[1] * 8}
        if metric == "hamming"
        else {"metric": "l2sq", "dtype": "f32", "ndim": base.shape[1]}
    )
    index = Index(**kind)
    index.add(np.arange(len(base)), base)
    index.save(f"{folder}/index")
    index = Index.restore(f"{folder}/index", view=True)

    def sweep() -> Iterator[Search]:
        for index.expansion_search in EFFORTS:
            yield lambda q: index.search(q, K, threads=1).keys

    return sweep


def annoy(base: Array, metric: str, folder: str) -> Sweep:
    from annoy import AnnoyIndex

    index = AnnoyIndex(base.shape[1], "angular" if metric == "cosine" else metric)
    for i, row in enumerate(base):
        index.add_item(i, row.tolist())
    index.build(50)
    index.save(f"{folder}/index")

    def sweep() -> Iterator[Search]:
        for effort in (500, 1000, 2000, 4000, 8000, 16_000, 32_000, 64_000):
            yield lambda q, effort=effort: index.get_nns_by_vector(q.tolist(), K, effort)

    return sweep


def hannoy(base: Array, metric: str, folder: str) -> Sweep:
    from hannoy import Database

    database = Database(folder, env_size=16 << 30)
    with database.writer(base.shape[1]) as writer:
        writer.add_items(list(range(len(base))), base)
    reader = database.reader()

    def sweep() -> Iterator[Search]:
        for effort in EFFORTS:
            yield lambda q, effort=effort: [i for i, _ in reader.by_array(q, K, effort)]

    return sweep


def lancedb(base: Array, metric: str, folder: str) -> Sweep:
    import pyarrow
    from lancedb import connect

    vectors = pyarrow.FixedSizeListArray.from_arrays(base.ravel(), base.shape[1])
    table = connect(folder).create_table("t", pyarrow.table({"id": np.arange(len(base)), "vector": vectors}))
    table.create_index(index_type="IVF_SQ", num_partitions=cells(base))

    def sweep() -> Iterator[Search]:
        for probes in (2, 4, 8, 16, 32, 64, 128):
            yield (
                lambda q, probes=probes: (
                    table.search(q)
                    .nprobes(probes)
                    .refine_factor(2)
                    .select(["id", "_distance"])
                    .limit(K)
                    .to_arrow()["id"]
                    .to_numpy()
                )
            )

    return sweep


DENSE = [
    nearkin,
    nearkin_oblivious,
    faiss_flat,
    faiss_lsh,
    faiss_hnsw,
    faiss_fastscan,
    rabitq_ivf,
    symphonyqg,
    scann,
    usearch,
    annoy,
    hannoy,
    lancedb,
]
BITS = [nearkin, faiss_flat, faiss_multihash, faiss_hnsw, usearch]
