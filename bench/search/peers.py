#!/usr/bin/env python3
"""Queries a second at each recall@10 for nearest-neighbour engines, side by side in one run.

    python -m search.peers DATASET [ENGINE...]

Queries run one at a time from Python on one thread, as in ann-benchmarks. A hit counts when its true distance is within
the true 10th distance. A machine's speed drifts, so the engines take turns: in each round a setting gets the best of
three passes, and its rate is the median of the rounds.
"""

import sys
import time
from dataclasses import dataclass, field
from itertools import islice, pairwise
from pathlib import Path
from statistics import median
from typing import Any

from common.cold import cold_queries, evict
from common.corpora import Array
from common.engines import BITS, DENSE, RECALLS, Engine, Sweep, tuned_on
from common.measuring import Dataset, Search, say, scratch

TARGETS = (0.90, 0.95, 0.99)
ROUNDS = 5
# Settings far below every target are timed once, for the plot.
LEAST_RETIMED = 0.8
# These also report what they give when 0.95 is asked.
PROMISING = ("nearkin", "nearkin_tuned")
MAPPED = ("nearkin", "usearch", "annoy")


def timed(search: Search, queries: Array) -> tuple[float, list[Any]]:
    """The best rate of three passes, or of fewer if they are slow, and the answers."""
    laps: list[float] = []
    while len(laps) < 3 and sum(laps) < 1:
        start = time.perf_counter()
        answers = [search(query) for query in queries]
        laps.append(time.perf_counter() - start)
    return len(queries) / min(laps), answers


@dataclass
class Contestant:
    name: str
    sweep: Sweep
    build_seconds: float = 0
    recalls: list[float] = field(default_factory=list)
    rates: list[list[float]] = field(default_factory=list)

    @classmethod
    def build(cls, engine: Engine, data: Dataset, folder: Path) -> "Contestant":
        folder.mkdir()
        start = time.perf_counter()
        sweep = engine(data.base, data.metric, str(folder))
        return cls(engine.__name__, sweep, time.perf_counter() - start)

    def explore(self, data: Dataset) -> None:
        for search in self.sweep():
            rate, answers = timed(search, data.queries)
            self.recalls.append(data.recall(answers))
            self.rates.append([rate])
            is_promise_due = self.name in PROMISING and len(self.recalls) <= RECALLS.index(0.95)
            if self.recalls[-1] >= max(TARGETS) and not is_promise_due:
                break

    def retime(self, data: Dataset) -> None:
        for recall, rates, search in zip(self.recalls, self.rates, self.sweep(), strict=False):
            if recall >= LEAST_RETIMED and len(data.queries) / rates[0] < 5:
                rates.append(timed(search, data.queries)[0])

    def curve(self) -> list[tuple[float, float]]:
        return [
            (round(recall, 4), round(median(rates))) for recall, rates in zip(self.recalls, self.rates, strict=True)
        ]

    def report(self) -> dict[str, Any]:
        curve = self.curve()
        rates = {f"qps@{target}": rate_at(curve, target) for target in TARGETS}
        promise = {"asked_0.95": curve[RECALLS.index(0.95)]} if self.name in PROMISING else {}
        return {"engine": self.name, "build_s": round(self.build_seconds, 1), **rates, **promise, "curve": curve}

    def cold(self, data: Dataset, folder: Path) -> dict[str, float]:
        """At the first setting that reaches 0.95, after the system has taken the files' pages back."""
        setting = next((at for at, recall in enumerate(self.recalls) if recall >= 0.95), len(self.recalls) - 1)
        search = next(islice(self.sweep(), setting, None))
        evict(folder)
        return cold_queries(search, data.queries)


def compete(contestants: list[Contestant], data: Dataset) -> None:
    for contestant in contestants:
        contestant.explore(data)
    for _ in range(ROUNDS - 1):
        for contestant in contestants:
            contestant.retime(data)


def rate_at(curve: list[tuple[float, float]], target: float) -> int | None:
    """The best rate on the curve at this recall or more, interpolated in log rate."""
    rates = [rate for recall, rate in curve if recall >= target]
    rates += [
        q0 * (q1 / q0) ** ((target - r0) / (r1 - r0)) for (r0, q0), (r1, q1) in pairwise(curve) if r0 < target <= r1
    ]
    return round(max(rates)) if rates else None


def main(name: str, *wanted: str) -> None:
    data = Dataset.load(name)
    offered = [*(BITS if data.metric == "hamming" else DENSE), tuned_on(data.spare)]
    engines = [each for each in offered if not wanted or each.__name__ in wanted]
    with scratch() as folder:
        contestants = [Contestant.build(engine, data, folder / engine.__name__) for engine in engines]
        compete(contestants, data)
        for each in contestants:
            cold = {"cold": each.cold(data, folder / each.name)} if each.name in MAPPED else {}
            say(dataset=name, **each.report(), **cold)


if __name__ == "__main__":
    main(*sys.argv[1:])
