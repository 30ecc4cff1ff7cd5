#!/usr/bin/env python3
"""Peers for the text jobs, end to end and scored against the exact answers.

python -m text.text_peers kernel [ENGINE...]    # file to all pairs with Jaccard >= 0.8, every core
python -m text.text_peers thresholds            # recall of pairs at 0.5 and 0.95
python -m text.text_peers scale                 # ten times the documents
python -m text.text_peers tfidf                 # top 10 by TF-IDF cosine, one thread
python -m text.text_peers spelling              # closest word by edit distance, one thread
python -m text.text_peers autocorrect           # how often that is the intended word, given counts
"""

import json
import sys
import time
from collections.abc import Callable, Iterable
from importlib.resources import files
from itertools import pairwise
from multiprocessing import Pool
from typing import Any

from common.corpora import ROOT
from common.measuring import say, scratch

import nearkin

Pairs = Iterable[tuple[int, int]]
Corrector = Callable[[str], str]
BANDS, ROWS = 16, 8  # finds a pair at exactly 0.8 with probability 0.95


def kernel_texts() -> list[str]:
    with open(ROOT / "kernel/base.jsonl") as lines:
        return [json.loads(line)["text"] for line in lines]


def shingles(text: str) -> list[str]:
    words = text.lower().split()
    return [" ".join(five) for five in zip(*(words[i:] for i in range(5)), strict=False)]


def datasketch_signature(text: str) -> Any:
    from datasketch import LeanMinHash, MinHash

    signature = MinHash(BANDS * ROWS)
    signature.update_batch([s.encode() for s in shingles(text)])
    return LeanMinHash(signature)


def rensa_signature(text: str) -> Any:
    from rensa import RMinHash

    signature = RMinHash(BANDS * ROWS, 1)
    signature.update(shingles(text))
    return signature


def fastsketch_signature(text: str) -> Any:
    from FastSketchLSH import FastSimilaritySketch

    return FastSimilaritySketch(BANDS * ROWS)(shingles(text))


def banded(texts: list[str], sign: Callable[[str], Any], index: Any) -> Pairs:
    with Pool() as pool:
        for i, signature in enumerate(signatures := pool.map(sign, texts, 256)):
            yield from ((j, i) for j in index.query(signature) if signatures[j].jaccard(signature) >= 0.8)
            index.insert(i, signature)


def datasketch(texts: list[str]) -> Pairs:
    from datasketch import MinHashLSH

    return banded(texts, datasketch_signature, MinHashLSH(num_perm=BANDS * ROWS, params=(BANDS, ROWS)))


def rensa(texts: list[str]) -> Pairs:
    from rensa import RMinHashLSH

    return banded(texts, rensa_signature, RMinHashLSH(0.8, BANDS * ROWS, BANDS))


def fastsketch(texts: list[str]) -> Pairs:
    import numpy as np
    from FastSketchLSH import LSH

    with Pool() as pool:
        signatures = np.array(pool.map(fastsketch_signature, texts, 256), "u8")
    index = LSH(BANDS * ROWS, BANDS)
    index.insert(signatures)
    return (
        (j, i)
        for i, found in enumerate(index.query(signatures))
        for j in found
        if j < i and (signatures[i] == signatures[j]).mean() >= 0.8
    )


def nearkin_kernel(truth: set[tuple[str, ...]]) -> None:
    """Unlike the peers, it starts from the file itself."""
    source = ROOT / "kernel/base.jsonl"
    with scratch() as folder:
        start = time.perf_counter()
        found = {(a, b) for a, b, _ in nearkin.build(folder / "index", source).pairs(threshold=0.8)}
        report("nearkin", time.perf_counter() - start, found, truth)
        for name, output in [("nearkin dedup", None), ("nearkin dedup, writing the kept", folder / "kept.jsonl")]:
            start = time.perf_counter()
            dropped = len(nearkin.dedup(source, threshold=0.8, output=output).duplicates)
            seconds = round(time.perf_counter() - start, 2)
            say(engine=name, seconds=seconds, dropped=dropped)


def report(engine: str, seconds: float, found: set[Any], truth: set[Any]) -> None:
    recall, precision = (round(len(found & truth) / len(whole), 4) for whole in (truth, found))
    say(engine=engine, seconds=round(seconds, 1), recall=recall, precision=precision)


def kernel(wanted: list[str]) -> None:
    truth = {tuple(line.split("\t")[:2]) for line in (ROOT / "kernel/truth_pairs.tsv").read_text().splitlines()}
    nearkin_kernel(truth)
    for engine in (datasketch, rensa, fastsketch):
        if wanted and engine.__name__ not in wanted:
            continue
        start = time.perf_counter()
        with open(ROOT / "kernel/base.jsonl") as lines:
            documents = [json.loads(line) for line in lines]
        found = {(documents[a]["id"], documents[b]["id"]) for a, b in engine([d["text"] for d in documents])}
        report(engine.__name__, time.perf_counter() - start, found, truth)


def thresholds(_wanted: list[str]) -> None:
    """The truth is every pair whose first document is one of each ten, from an exact sparse product."""
    import numpy as np
    from scipy import sparse

    texts = kernel_texts()
    with Pool() as pool:
        sets = pool.map(shingle_hashes, texts, 256)
    sizes, columns = np.array([len(each) for each in sets]), np.unique(np.concatenate(sets), return_inverse=True)[1]
    matrix = sparse.csr_matrix((np.ones(len(columns), "i4"), columns, np.r_[0, sizes.cumsum()]))
    shared = (matrix[::10] @ matrix.T).tocoo()
    a, b = 10 * shared.row, shared.col
    jaccard = shared.data / (sizes[a] + sizes[b] - shared.data)
    for threshold in (0.5, 0.95):
        chosen = (a < b) & (jaccard >= threshold)
        with scratch() as folder:
            start = time.perf_counter()
            pairs = nearkin.build(folder / "index", texts, threshold=threshold).pairs()
            found = {(pair.a, pair.b) for pair in pairs if int(pair.a) % 10 == 0}
            truth = set(zip(a[chosen].tolist(), b[chosen].tolist(), strict=True))
            report(f"nearkin at {threshold}, {len(truth)} pairs", time.perf_counter() - start, found, truth)


def shingle_hashes(text: str) -> Any:
    import numpy as np

    words = text.lower().split()
    return np.unique([hash(five) for five in zip(*(words[i:] for i in range(5)), strict=False)])


def scale(_wanted: list[str]) -> None:
    """Each replica has a letter of its own after every white space, so it matches only within itself."""
    texts = [" ".join(text.split()) for text in kernel_texts()]
    for replicas in (1, 10):
        salted = (salt + text.replace(" ", f" {salt}") for salt in "abcdefghij"[:replicas] for text in texts)
        with scratch() as folder:
            start = time.perf_counter()
            pairs = sum(1 for _ in nearkin.build(folder / "index", salted).pairs(threshold=0.8))
            seconds = round(time.perf_counter() - start, 1)
            say(replicas=replicas, pairs=pairs, seconds=seconds)


def tfidf(_wanted: list[str]) -> None:
    """Every fiftieth document is held out as a query. SciPy is given its vector; Nearkin, only the text."""
    import numpy as np
    from scipy import sparse
    from sklearn.feature_extraction.text import CountVectorizer
    from sklearn.preprocessing import normalize

    texts = kernel_texts()
    queries, stored = texts[::50], [text for row, text in enumerate(texts) if row % 50]
    counts = CountVectorizer(tokenizer=str.split, token_pattern=None).fit_transform(stored + queries).tocsr()
    holders = np.bincount(counts[: len(stored)].indices, minlength=counts.shape[1]).clip(1)
    weights = normalize(counts @ sparse.diags(np.log(len(stored) / holders)))
    by_term, rows = weights[: len(stored)].T.tocsr(), list(weights[len(stored) :])

    def exact(row: Any) -> Any:
        cosines = (row @ by_term).toarray()[0]
        return np.argpartition(-cosines, 10)[:10], cosines

    start = time.perf_counter()
    truth = [exact(row) for row in rows]
    say(engine="scipy", qps=round(len(rows) / (time.perf_counter() - start)))
    with scratch() as folder:
        start = time.perf_counter()
        index = nearkin.build(folder / "index", stored, metric="tfidf")
        built = round(time.perf_counter() - start, 1)
        for asked in (0.9, 0.95, 0.99):
            start = time.perf_counter()
            answers = [index.search(query, recall=asked) for query in queries]
            rate = round(len(queries) / (time.perf_counter() - start))
            scored = [
                (hits, cosines[best].min(), cosines[hits.ids])
                for hits, (best, cosines) in zip(answers, truth, strict=True)
            ]
            recall = sum((found >= tenth - 1e-9).sum() for _, tenth, found in scored) / 10 / len(queries)
            error = max(np.abs(1 - found - hits.distances).max() for hits, _, found in scored)
            say(engine="nearkin", build_s=built, asked=asked, recall=round(recall, 4), qps=rate, worst_error=error)


def rapidfuzz(words: list[str]) -> Corrector:
    from rapidfuzz import process
    from rapidfuzz.distance import OSA

    return lambda typo: process.extractOne(typo, words, scorer=OSA.distance)[0]


def symspell(words: list[str]) -> Corrector:
    from symspellpy import SymSpell, Verbosity

    index = SymSpell(max_dictionary_edit_distance=2)
    for word in words:
        index.create_dictionary_entry(word, 1)
    return lambda typo: next((hit.term for hit in index.lookup(typo, Verbosity.TOP)), "")


def nearkin_edit(words: list[str]) -> Corrector:
    # The maps outlive the folder.
    with scratch() as folder:
        index = nearkin.build(folder / "index", words, metric="edit")
    say(engine="nearkin_edit", bytes=index.info()["bytes"])
    return lambda typo: words[index.search(typo, 1, recall=0.99).ids[0]]


def spelling(wanted: list[str]) -> None:
    from rapidfuzz.distance import OSA

    words, typos = ((ROOT / f"spelling/{n}.txt").read_text().split() for n in ("base", "queries"))
    least: list[int] = []
    for engine in (rapidfuzz, nearkin_edit, symspell):  # the first scans every word, so it gives the exact answers
        correct = engine(words)
        laps, answers = [time.perf_counter()], []
        for typo in typos:
            answers.append(correct(typo))
            laps.append(time.perf_counter())
        seconds, slowest = laps[-1] - laps[0], max(after - before for before, after in pairwise(laps))
        edits = [OSA.distance(typo, answer) for typo, answer in zip(typos, answers, strict=True)]
        least = least or edits
        say(
            engine=engine.__name__,
            ms_per_query=round(seconds * 1000 / len(typos), 3),
            slowest_ms=round(slowest * 1000, 1),
            at_least_distance=sum(a == b for a, b in zip(edits, least, strict=True)) / len(typos),
        )


def autocorrect(_wanted: list[str]) -> None:
    """Both get SymSpell's own list of English words with counts, and those of the typos whose word is in it."""
    from symspellpy import SymSpell, Verbosity

    listed = str(files("symspellpy") / "frequency_dictionary_en_82_765.txt")
    peer = SymSpell(max_dictionary_edit_distance=2)
    peer.load_dictionary(listed, 0, 1, encoding="utf-8-sig")
    lines = (ROOT / "spelling/spare.tsv").read_text().splitlines()
    cases = [(typo, word) for typo, word in map(str.split, lines) if word in peer.words]
    with scratch() as folder:
        counted = nearkin.build(folder / "counted", listed, metric="edit")
        plain = nearkin.build(folder / "plain", sorted(peer.words), metric="edit")

    def first_hit(index: nearkin.Index) -> Corrector:
        words = {record.id: record.item for record in index.export()}
        return lambda typo: words[index.search(typo, 1).ids[0]]

    engines: dict[str, Corrector] = {
        "nearkin": first_hit(counted),
        "nearkin without counts": first_hit(plain),
        "symspell": lambda typo: next((hit.term for hit in peer.lookup(typo, Verbosity.TOP)), ""),
    }
    for name, correct in engines.items():
        start = time.perf_counter()
        intended = sum(correct(typo) == word for typo, word in cases) / len(cases)
        ms = 1000 * (time.perf_counter() - start) / len(cases)
        say(engine=name, typos=len(cases), intended=round(intended, 4), ms_per_query=round(ms, 3))


if __name__ == "__main__":
    jobs = {job.__name__: job for job in (kernel, thresholds, scale, tfidf, spelling, autocorrect)}
    jobs[sys.argv[1]](sys.argv[2:])
