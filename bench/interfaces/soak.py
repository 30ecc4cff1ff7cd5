#!/usr/bin/env python3
"""A writer that adds, updates and deletes, beside the server under filtered load. `nearkin` must be on PATH.

    python -m interfaces.soak [MINUTES]      # 30 unless given

The rows of `glosses` come in documents of a hundred. Each commit adds, deletes or revises one whole document, so an
answer that shows part of a document, or two revisions of one, is from a commit that was half made.
"""

import json
import subprocess
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection
from pathlib import Path
from typing import Any

import numpy as np
from common.measuring import Dataset, counter, running_server, say, scratch

import nearkin

CHUNKS = 100
TENANTS = 7
# So many documents are live at any time, of the thousand that `glosses` makes.
LIVE = 600
CLIENTS = 2
# The server audits only when it is idle, and a client's pause gives it the chance.
PAUSE = 0.002
REPORTS = 10


def add_document(db: nearkin.Index, data: Dataset, number: int) -> None:
    first = number * CHUNKS
    payload = {"document": number, "tenant": number % TENANTS, "revision": 0}
    db.add(data.base[first % len(data.base) :][:CHUNKS], first_id=first, payloads=[payload] * CHUNKS)


def write(path: Path, data: Dataset, end: float) -> Counter[str]:
    random = np.random.default_rng(0)
    newest = LIVE - 1
    while time.monotonic() < end:
        # Some writers make one round of commits, and some make hundreds.
        with nearkin.open(path, write=True) as db:
            for _ in range(random.choice([1, 10, 300])):
                newest += 1
                add_document(db, data, newest)
                db.delete(where={"document": newest - LIVE})
                db.update({"revision": newest}, where={"document": newest - int(random.integers(LIVE))})
                time.sleep(10 * PAUSE)
    return Counter(commits=3 * (newest + 1 - LIVE))


def is_whole(answers: list[Any], tenant: int) -> bool:
    """The first is a filtered search, and the others list whole documents."""
    nearest, *documents = ([hit["payload"] for hit in answer["hits"]] for answer in answers)
    revisions = {(each["document"], each["revision"]) for hits in (nearest, *documents) for each in hits}
    return (
        [each["tenant"] for each in nearest] == [tenant] * 10
        and all(len(hits) in (0, CHUNKS) for hits in documents)
        and len(revisions) == len(dict(revisions))
    )


def ask(address: str, data: Dataset, end: float, seed: int) -> Counter[str]:
    random = np.random.default_rng(seed)
    connection = HTTPConnection(address)
    outcomes: Counter[str] = Counter()
    newest = LIVE - 1
    while time.monotonic() < end:
        vector = data.spare[random.integers(len(data.spare))].tolist()
        tenant = int(random.integers(TENANTS))
        # The documents that are about to be added and deleted, and one that may be revised.
        watched = (newest + 1, newest + 1 - LIVE, newest - int(random.integers(LIVE)))
        queries = [{"vector": vector, "where": {"tenant": tenant}}]
        queries += [{"vector": vector, "where": {"document": each}, "k": 2 * CHUNKS, "exact": True} for each in watched]
        connection.request("POST", "/query", json.dumps(queries))
        response = connection.getresponse()
        answers = json.load(response)
        if response.status != 200:
            outcomes["failed"] += 1
            continue
        outcomes["whole" if is_whole(answers, tenant) else "half_made"] += 1
        newest += bool(answers[1]["hits"])
        time.sleep(PAUSE)
    return outcomes


def watch(server: int, address: str, path: Path) -> dict[str, float]:
    connection = HTTPConnection(address)
    connection.request("GET", "/metrics")
    metrics = (line.split() for line in connection.getresponse().read().decode().splitlines())
    figures = {name: round(float(value), 3) for name, value, *_ in metrics if name.startswith("nearkin_audited")}
    for name, process in (("server", str(server)), ("writer", "self")):
        figures[f"{name}_heap_mb"] = counter(f"/proc/{process}/status", "RssAnon") // 1024
        figures[f"{name}_descriptors"] = len(list(Path(f"/proc/{process}/fd").iterdir()))
    # A file may go while it is being listed, which `du` reports and passes over.
    size = subprocess.run(["du", "-sm", path], capture_output=True, text=True).stdout
    return figures | {"disk_mb": int(size.split()[0])}


def main(minutes: float) -> None:
    data = Dataset.load("glosses")
    with scratch() as folder:
        path = folder / "index"
        with nearkin.create(path, metric="cosine") as db:
            for number in range(LIVE):
                add_document(db, data, number)
        # The server ends first, so that after an interrupt the clients do not go on until their time is up.
        with ThreadPoolExecutor() as threads, running_server(path, "--audit", "0.05") as (server, address):
            end = time.monotonic() + 60 * minutes
            jobs = [threads.submit(ask, address, data, end, seed) for seed in range(CLIENTS)]
            jobs.append(threads.submit(write, path, data, end))
            for _ in range(REPORTS):
                time.sleep(60 * minutes / REPORTS)
                say(**watch(server, address, path))
            outcomes = sum((job.result() for job in jobs), Counter[str]())
        nearkin.verify(path)
    say(**{name: outcomes[name] for name in ("commits", "whole", "half_made", "failed")})
    sys.exit(outcomes["half_made"] + outcomes["failed"] > 0)


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else 30)
