#!/usr/bin/env python3
"""Ratios that do not fit the peers' loop, at a recall of 0.95. The two sides of each ratio take turns.

python -m search.speed avx2 DATASET          # the AVX2 kernel against the fastest
python -m search.speed exact DATASET         # exact=True against faiss_flat
python -m search.speed rewarmed DATASET      # files that queries have read back from the disk, against fresh ones
"""

import os
import subprocess
import sys
from functools import partial
from pathlib import Path

from common.cold import evict
from common.corpora import ROOT
from common.engines import faiss_flat
from common.measuring import Dataset, median_ratio, say, scratch, speed_ratio

import nearkin


def avx2(path: Path, data: Dataset) -> dict[str, object]:
    nearkin.build(path, data.base, metric=data.metric)
    timing = f"""
import nearkin, numpy, timeit
index, queries = nearkin.open({str(path)!r}), numpy.load({str(ROOT / data.name / "queries.npy")!r})
print(min(timeit.repeat(lambda: [index.search(query).ids for query in queries], number=1, repeat=5)))
"""

    def seconds(kernel: str) -> float:
        return float(
            subprocess.check_output([sys.executable, "-c", timing], env=os.environ | {"NEARKIN_KERNEL": kernel})
        )

    return {"avx2": median_ratio(lambda: seconds(""), lambda: seconds("avx2"), rounds=7)}


def exact(path: Path, data: Dataset) -> dict[str, object]:
    index, flat = nearkin.build(path, data.base, metric=data.metric), faiss_flat(data.base, data.metric, "")
    return {"exact": speed_ratio(partial(index.search, exact=True), next(flat()), data.queries[:5])}


def rewarmed(path: Path, data: Dataset) -> dict[str, object]:
    fresh, other = (nearkin.build(path.with_name(name), data.base, metric=data.metric) for name in "ab")
    evict(other.path)
    return {"rewarmed": speed_ratio(other.search, fresh.search, data.queries)}


if __name__ == "__main__":
    job = {each.__name__: each for each in (avx2, exact, rewarmed)}[sys.argv[1]]
    with scratch() as folder:
        say(dataset=sys.argv[2], **job(folder / "index", Dataset.load(sys.argv[2])))
