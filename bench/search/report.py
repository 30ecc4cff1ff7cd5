#!/usr/bin/env python3
"""The table and the plot of what `peers.py` printed: `python -m search.report RESULTS.jsonl PLOT.svg`."""

import json
import sys
from pathlib import Path
from typing import Any

from matplotlib import pyplot, ticker

from search.peers import TARGETS

Result = dict[str, Any]


PLOTTED = ("fashion", "glosses", "sift")


def table(results: list[Result]) -> str:
    lines = ["| set | engine | 0.90 | 0.95 | 0.99 | build, s |", "|---" * 6 + "|"]
    for result in results:
        rates = (f"{rate:,}" if (rate := result[f"qps@{target}"]) else "-" for target in TARGETS)
        lines.append(f"| `{result['dataset']}` | `{result['engine']}` | {' | '.join(rates)} | {result['build_s']} |")
    return "\n".join(lines)


def frontier(curve: list[list[float]]) -> list[list[float]]:
    """The points that no other beats in speed at the same recall or more."""
    return sorted(point for point in curve if not any(r >= point[0] and q > point[1] for r, q in curve))


def plot(results: list[Result], path: str) -> None:
    results = [result for result in results if len(result["curve"]) > 1 and result["dataset"] in PLOTTED]
    datasets, engines = (list(dict.fromkeys(result[key] for result in results)) for key in ("dataset", "engine"))
    pyplot.rcParams |= {"svg.fonttype": "none", "svg.hashsalt": "nearkin"}
    figure, (panels,) = pyplot.subplots(1, len(datasets), figsize=(11, 3.8), layout="constrained", squeeze=False)
    lines = {}
    for result in results:
        name, points = result["engine"], [point for point in frontier(result["curve"]) if point[0] >= 0.75]
        style: dict[str, Any] = {"color": f"C{engines.index(name) % 10}", "linewidth": 1.3}
        style |= {"color": "black", "linewidth": 3} if name == "nearkin" else {}
        (lines[name],) = panels[datasets.index(result["dataset"])].plot(*zip(*points, strict=True), **style)
    for panel, dataset in zip(panels, datasets, strict=True):
        panel.set(title=dataset, xlabel="recall@10", xlim=(0.88, 1), xticks=(0.9, 0.95, 1), ylim=(0, None))
        panel.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,.0f}"))
        panel.grid(alpha=0.3)
    panels[0].set_ylabel("queries a second, one thread")
    figure.legend(lines.values(), lines.keys(), loc="outside right center", frameon=False)
    figure.savefig(path, metadata={"Date": None} if path.endswith(".svg") else None)


if __name__ == "__main__":
    measured = [json.loads(line) for line in Path(sys.argv[1]).read_text().splitlines()]
    print(table(measured))
    plot(measured, sys.argv[2])
