#!/usr/bin/env python3
"""A build of `sift` from Parquet and from a Polars frame, beside one from a `.npy` file."""

from functools import partial

import polars
from common.corpora import ROOT
from common.measuring import Dataset, best_seconds, median_ratio, say, scratch

import nearkin

ROUNDS = 3

if __name__ == "__main__":
    data = Dataset.load("sift")
    frame = polars.DataFrame({"vector": data.base})
    with scratch() as folder:
        frame.write_parquet(folder / "base.parquet")

        def seconds(source: object) -> float:
            return best_seconds(lambda: nearkin.build(folder / "x.nk", source, metric=data.metric, replace=True), 1)

        from_npy = partial(seconds, ROOT / "sift/base.npy")
        for name, source in (("parquet", folder / "base.parquet"), ("polars", frame)):
            say(source=name, over_npy=median_ratio(partial(seconds, source), from_npy, ROUNDS))
