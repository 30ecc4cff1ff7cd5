#!/usr/bin/env python3
"""Where hashing starts to pay: `python -m search.dimensions`.

100,000 rows of `sift`, projected onto their first principal axes. It prints microseconds a query for the ten nearest.
"""

from functools import partial

import numpy as np
from common.measuring import Dataset, microseconds, say, scratch
from scipy.spatial import KDTree

import nearkin


def main() -> None:
    data = Dataset.load("sift")
    base, queries = data.base[:100_000], data.queries
    axes = np.linalg.eigh(np.cov(base, rowvar=False))[1][:, ::-1]
    for dimension in (2, 4, 8, 16, 32, 64, 128):
        rows, asked = ((each @ axes[:, :dimension]).astype(np.float32) for each in (base, queries))
        with scratch() as folder:
            index, tree = nearkin.build(folder / "index", rows, metric="euclidean"), KDTree(rows)
            figures = {
                "nearkin": microseconds(index.search, asked),
                "recall": round(index.eval(asked, recall=0.95)["measurements"][0]["recall"], 3),
                "kd_tree": microseconds(partial(tree.query, k=10), asked[:100]),
                "exact": microseconds(partial(index.search, exact=True), asked[:20]),
            }
        say(dimension=dimension, **figures)


if __name__ == "__main__":
    main()
