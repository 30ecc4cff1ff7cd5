#!/usr/bin/env python3
"""Merging and serving. The `nearkin` command and `wrk` must be on PATH.

python -m interfaces.serving merge      # four shards of sift, against copying their files
python -m interfaces.serving rate       # glosses over HTTP, against one thread in this process
python -m interfaces.serving churn      # a minute of load while a writer commits, compacts and replaces
"""

import itertools
import os
import re
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median

from common.measuring import Dataset, best_seconds, counter, median_ratio, running_server, say, scratch

import nearkin

SCRIPT = """
local requests, last = {}, 0
function init()
  for body in io.lines("queries.jsonl") do requests[#requests + 1] = wrk.format("POST", "/query", nil, body) end
end
function request()
  last = last % #requests + 1
  return requests[last]
end
"""


def merge(folder: Path) -> dict[str, object]:
    data, shards = Dataset.load("sift"), [folder / f"{number}.nk" for number in range(4)]
    for first, shard in zip(range(0, 1_000_000, 250_000), shards, strict=True):
        nearkin.build(shard, data.base[first : first + 250_000], metric=data.metric, first_id=first)

    def seconds(command: str) -> float:
        shutil.rmtree(folder / "all", ignore_errors=True)
        os.sync()
        return best_seconds(lambda: subprocess.run(command, shell=True, cwd=folder, check=True, capture_output=True), 1)

    merging, copying = "nearkin merge all ?.nk", "mkdir all && cp -r ?.nk all && sync all/*/*"
    ratio = 1 / median_ratio(lambda: seconds(copying), lambda: seconds(merging), 9)
    index = nearkin.open(folder / "all")
    recalls = [
        data.recall([hits.ids for hits in index.search_batch(data.queries, recall=r)]) for r in (0.9, 0.95, 0.99)
    ]
    return {"merge_over_copy": round(ratio, 2), "recalls": recalls}


@contextmanager
def serving(folder: Path, data: Dataset) -> Iterator[tuple[int, list[str]]]:
    """The server's process id, and the command that loads it."""
    nearkin.build(folder / "index", data.base, metric=data.metric)
    (folder / "load.lua").write_text(SCRIPT)
    (folder / "queries.jsonl").write_text("".join(f'{{"vector": [{",".join(map(str, q))}]}}\n' for q in data.queries))
    with running_server(folder / "index") as (server, address):
        yield server, ["wrk", "-t1", "-c16", "--latency", "-s", "load.lua", f"http://{address}"]


def summary(report: str) -> dict[str, float]:
    """wrk has a line for each kind of failure, if there were any."""
    failures = re.findall(r"(?:responses:|connect|read|write|timeout) (\d+)\b(?!\.)", report.split(" read\n")[1])
    rate, requests = (float(re.findall(each, report)[0]) for each in (r"Requests/sec: +([\d.]+)", r"(\d+) requests in"))
    return {"rate": rate, "requests": requests, "failed": sum(map(int, failures))}


def rate(folder: Path) -> dict[str, object]:
    data, rounds = Dataset.load("glosses"), []
    with serving(folder, data) as (_, wrk):
        index = nearkin.open(folder / "index")
        for _ in range(5):
            served = summary(subprocess.check_output([*wrk, "-d4s"], cwd=folder, text=True))
            own = len(data.queries) / best_seconds(lambda: [index.search(query).ids for query in data.queries])
            rounds.append({**served, "ratio": served["rate"] / own})
    return {"failed": sum(each["failed"] for each in rounds)} | {
        name: round(median(each[name] for each in rounds), 2) for name in ("rate", "ratio")
    }


def churn(folder: Path) -> dict[str, object]:
    data, path, heap, cycles = Dataset.load("glosses"), folder / "index", [], 0
    with (
        serving(folder, data) as (server, wrk),
        subprocess.Popen([*wrk, "-d60s"], cwd=folder, stdout=subprocess.PIPE, text=True) as load,
    ):
        for cycles in itertools.takewhile(lambda _: load.poll() is None, itertools.count(1)):
            with nearkin.open(path, write=True) as db:
                for start in range(0, 3000, 30):
                    db.add(data.base[start : start + 30] + cycles / 1000)
                    time.sleep(0.01)
                db.compact()
            nearkin.build(path, data.base, metric=data.metric, replace=True)
            heap.append(round(counter(f"/proc/{server}/status", "RssAnon") / 1024))
        return {**summary(load.communicate()[0]), "cycles": cycles, "heap_mb": heap}


if __name__ == "__main__":
    with scratch() as place:
        say(**{"merge": merge, "rate": rate, "churn": churn}[sys.argv[1]](place))
