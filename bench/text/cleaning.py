#!/usr/bin/env python3
"""Cleaning a corpus, on every core. The `nearkin` command must be on PATH.

python -m text.cleaning kept          # from a file to the kept file, beside rensa
python -m text.cleaning shards        # from shards to shards, beside datatrove
python -m text.cleaning templates     # the pages of one site, and a flood, beside unrelated pages
python -m text.cleaning containment   # passages in documents, beside datasketch's LSH Ensemble
python -m text.cleaning millions      # ten million short documents beside one million
"""

import gzip
import json
import os
import random
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from multiprocessing import Pool
from pathlib import Path
from typing import Any

from common.corpora import ROOT, wordnet
from common.measuring import best_seconds, median_ratio, run_command, say, scratch

import nearkin
from text.text_peers import kernel_texts, rensa, shingles

KERNEL = ROOT / "kernel/base.jsonl"
CORES = os.cpu_count() or 1
PAGES = 100_000


def once(work: Callable[[], object]) -> Callable[[], float]:
    return partial(best_seconds, work, 1)


def true_pairs() -> list[list[str]]:
    return [line.split("\t")[:2] for line in (ROOT / "kernel/truth_pairs.tsv").read_text().splitlines()]


def quality(given: set[str], kept: set[str]) -> dict[str, float]:
    """The share of the true pairs that did not both stay, and of the dropped records that are near a kept one."""
    pairs = [(a, b) for a, b in true_pairs() if a in given and b in given]
    justified = {a for pair in pairs for a, b in (pair, pair[::-1]) if b in kept}
    dropped = given - kept
    recall = 1 - sum(a in kept and b in kept for a, b in pairs) / len(pairs)
    return {
        "dropped": len(dropped),
        "recall": round(recall, 4),
        "rightly": round(len(dropped & justified) / len(dropped), 4),
    }


def ids_in(*files: Path) -> set[str]:
    texts = (gzip.decompress(file.read_bytes()) if file.suffix == ".gz" else file.read_bytes() for file in files)
    return {json.loads(line)["id"] for text in texts for line in text.splitlines()}


def kept(folder: Path) -> None:
    def by_rensa() -> None:
        lines = KERNEL.read_bytes().splitlines(keepends=True)
        dropped: set[int] = set()
        for earlier, later in rensa([json.loads(line)["text"] for line in lines]):
            if earlier not in dropped:
                dropped.add(later)
        with open(folder / "rensa.jsonl", "wb") as out:
            out.writelines(line for row, line in enumerate(lines) if row not in dropped)

    def lap(name: str, work: Callable[[], object]) -> float:
        (folder / f"{name}.jsonl").unlink(missing_ok=True)
        laps[name] = round(once(work)(), 2)
        return laps[name]

    laps: dict[str, float] = {}
    by_nearkin = partial(nearkin.dedup, KERNEL, output=folder / "nearkin.jsonl")
    ratio = median_ratio(partial(lap, "rensa", by_rensa), partial(lap, "nearkin", by_nearkin), rounds=3)
    for name, seconds in laps.items():
        say(engine=name, seconds=seconds, **quality(ids_in(KERNEL), ids_in(folder / f"{name}.jsonl")))
    say(over_rensa=ratio)


def datatrove(shards: Path, work: Path) -> None:
    """Its four stages, with the default MinHash settings, as its own example runs them."""
    from datatrove.executor import LocalPipelineExecutor
    from datatrove.pipeline.dedup import minhash
    from datatrove.pipeline.readers import JsonlReader
    from datatrove.pipeline.writers import JsonlWriter

    files = len(list(shards.iterdir()))
    signatures, buckets, removals, out = (str(work / name) for name in ("signatures", "buckets", "removals", "kept"))
    stages = [
        ([JsonlReader(str(shards)), minhash.MinhashDedupSignature(signatures)], files),
        ([minhash.MinhashDedupBuckets(signatures, buckets)], minhash.MinhashConfig().num_buckets),
        ([minhash.MinhashDedupCluster(buckets, removals)], 1),
        ([JsonlReader(str(shards)), minhash.MinhashDedupFilter(removals), JsonlWriter(out)], files),
    ]
    for number, (pipeline, tasks) in enumerate(stages):
        LocalPipelineExecutor(pipeline, tasks=tasks, workers=CORES, logging_dir=str(work / f"logs{number}")).run()


def shards(folder: Path) -> None:
    """The first 10,000 documents of `kernel`, in four gzipped shards."""
    lines = KERNEL.read_bytes().splitlines(keepends=True)[:10_000]
    (folder / "shards").mkdir()
    for number in range(4):
        (folder / f"shards/{number}.jsonl.gz").write_bytes(gzip.compress(b"".join(lines[number::4]), 1))
    given = ids_in(*(folder / "shards").iterdir())

    engines: dict[str, Callable[[], object]] = {
        "nearkin": partial(nearkin.dedup, folder / "shards", output=folder / "nearkin/kept"),
        "datatrove": partial(datatrove, folder / "shards", folder / "datatrove"),
    }
    for name, work in engines.items():
        (folder / name).mkdir()
        seconds = once(work)()
        say(engine=name, seconds=round(seconds, 2), **quality(given, ids_in(*(folder / name / "kept").iterdir())))


def pages(kind: str, count: int, first: int = 0) -> Iterator[str]:
    """Each has 242 words. Two of a site have a similarity of 0.70, and two of a flood 0.97."""
    shared = {"unrelated": 0, "site": 200, "flood": 238}[kind]
    for page in range(first, first + count):
        yield " ".join([*(f"menu{at}" for at in range(shared)), *(f"w{page}x{at}" for at in range(242 - shared))])


def templates(folder: Path) -> None:
    jobs: dict[str, Callable[[list[str], list[str]], int]] = {
        "dedup": lambda texts, _: len(nearkin.dedup(texts).duplicates),
        "clusters": lambda texts, _: len(list(nearkin.build(folder / "x", texts, replace=True).pairs(clusters=True))),
        "pairs": lambda texts, _: len(list(nearkin.build(folder / "x", texts, replace=True).pairs())),
        "against": lambda texts, others: len(
            nearkin.dedup(others, against=nearkin.build(folder / "x", texts, replace=True)).duplicates
        ),
    }
    usual: dict[str, float] = {}
    for kind in ("unrelated", "site", "flood"):
        texts, others = list(pages(kind, PAGES)), list(pages(kind, PAGES, first=PAGES))
        for name, job in jobs.items():
            # A flood has five billion pairs.
            if (kind, name) != ("flood", "pairs"):
                start = time.perf_counter()
                found = job(texts, others)
                seconds = time.perf_counter() - start
                usual.setdefault(name, seconds)
                say(pages=kind, job=name, found=found, seconds=round(seconds, 2), ratio=round(seconds / usual[name], 2))


def ensemble_entry(text: str) -> tuple[Any, int]:
    from datasketch import LeanMinHash, MinHash

    elements = {each.encode() for each in shingles(text)}
    signature = MinHash(128)
    signature.update_batch(elements)
    return LeanMinHash(signature), len(elements)


def containment(folder: Path) -> None:
    """Each passage is 50 or 300 words of a document of `kernel`, of which one in fifty is changed."""
    from datasketch import MinHashLSHEnsemble

    texts, chance = kernel_texts(), random.Random(0)
    start = time.perf_counter()
    index = nearkin.build(folder / "index", texts)
    middle = time.perf_counter()
    ensemble = MinHashLSHEnsemble(threshold=0.8, num_perm=128, num_part=32)
    with Pool() as pool:
        ensemble.index([(row, *entry) for row, entry in enumerate(pool.map(ensemble_entry, texts, 256))])
    say(build_seconds={"nearkin": round(middle - start, 1), "datasketch": round(time.perf_counter() - middle, 1)})

    engines: dict[str, Callable[[str], set[int]]] = {
        "nearkin": lambda passage: set(index.search(passage, containment=0.8).ids.tolist()),
        "datasketch": lambda passage: set(ensemble.query(*ensemble_entry(passage))),
    }
    for length in (50, 300):
        passages: list[str] = []
        for words in (text.split() for text in chance.sample(texts, 2000)):
            if len(words) >= length and len(passages) < 200:
                first = chance.randrange(len(words) - length + 1)
                passages.append(" ".join("?" if at % 50 == 25 else words[first + at] for at in range(length)))
        truth = holders(passages, texts)
        for name, search in engines.items():
            found = {(number, row) for number, passage in enumerate(passages) for row in search(passage)}
            seconds = best_seconds(partial(lambda search, passages: list(map(search, passages)), search, passages))
            recall, precision = (round(len(found & truth) / len(whole), 4) for whole in (truth, found))
            say(
                words=length,
                engine=name,
                ms=round(1e3 * seconds / len(passages), 3),
                recall=recall,
                precision=precision,
            )

        start = time.perf_counter()
        items = nearkin.build(folder / "items", passages, replace=True)
        dropped = {each.id for each in nearkin.dedup(texts, against=items, containment=0.8).duplicates if each.against}
        is_exact = dropped == {row for _, row in truth}
        say(words=length, job="decontaminate", seconds=round(time.perf_counter() - start, 1), is_exact=is_exact)


def held_in(wanted: dict[str, list[int]], sizes: list[int], text: str) -> list[int]:
    counts: dict[int, int] = {}
    for shingle in wanted.keys() & shingles(text):
        for number in wanted[shingle]:
            counts[number] = counts.get(number, 0) + 1
    return [number for number, count in counts.items() if 5 * count >= 4 * sizes[number]]


def holders(passages: list[str], texts: list[str]) -> set[tuple[int, int]]:
    """Each passage with each text that holds four fifths of its shingles, by counting them."""
    sets = [set(shingles(passage)) for passage in passages]
    wanted: dict[str, list[int]] = {}
    for number, elements in enumerate(sets):
        for shingle in elements:
            wanted.setdefault(shingle, []).append(number)
    with Pool() as pool:
        by_text = pool.map(partial(held_in, wanted, list(map(len, sets))), texts, 4096)
    return {(number, row) for row, numbers in enumerate(by_text) for number in numbers}


def millions(folder: Path) -> None:
    """A document is three of WordNet's definitions. One in ten is an earlier one with a word added."""
    glosses, chance = [json.dumps(gloss)[1:-1] for _, gloss in wordnet()], random.Random(0)
    for count in (10**6, 10**7):
        with open(folder / "documents.jsonl", "w") as out:
            for start in range(0, count, 100_000):
                parts = iter(chance.choices(glosses, k=270_000))
                texts = list(map(" ".join, zip(parts, parts, parts, strict=True)))
                texts += [f"{text} again" for text in chance.choices(texts, k=10_000)]
                out.writelines(f'{{"id": "d{row}", "text": "{text}"}}\n' for row, text in enumerate(texts, start))
        os.sync()
        figures = run_command("dedup", folder / "documents.jsonl", "-o", folder / f"{count}.jsonl", "--memory", "1G")
        say(documents=count, **figures)


if __name__ == "__main__":
    with scratch() as path:
        {job.__name__: job for job in (kept, shards, templates, containment, millions)}[sys.argv[1]](path)
