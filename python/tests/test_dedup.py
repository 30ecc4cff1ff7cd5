"""A deduplication throws data away, so it gets a second look; and its output is the user's file."""

import os
import stat
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from conftest import write

import nearkin

LINES = "the ferry leaves the north pier at seven\nbread is baked before dawn in this town\n"


def test_a_radius_that_holds_nearly_everything_is_refused(run):
    hashes = write("a.txt", "00ff00ff00ff00ff\nff00ff00ff00ff00\n123456789abcdef0\n")
    assert "hamming" in run("dedup", hashes, "--radius", 8, "--format", "lines", status=2).said
    assert run("dedup", hashes, "--radius", 8, "--metric", "hamming").lines == []

    points = np.random.default_rng(0).normal(size=(100, 8))
    with pytest.raises(nearkin.OptionError, match="nearly all"):
        nearkin.dedup(points, metric="euclidean", radius=50)
    assert len(nearkin.dedup(points / 1e6 + 1, metric="euclidean", radius=0.1).kept) == 1


def test_an_output_keeps_its_mode_and_its_links(run):
    write("private.txt", "").chmod(0o600)
    os.symlink("private.txt", "soft.txt")
    run("dedup", write("a.txt", LINES * 2), "-o", "soft.txt")
    assert os.path.islink("soft.txt") and Path("private.txt").read_text() == LINES
    assert stat.S_IMODE(os.stat("private.txt").st_mode) == 0o600

    os.link("private.txt", "hard.txt")
    run("dedup", write("a.txt", "other words\n"), "-o", "hard.txt")
    assert Path("private.txt").read_text() == "other words\n"


def test_an_output_may_be_a_pipe(run):
    os.mkfifo("pipe")
    with ThreadPoolExecutor(1) as pool:
        received = pool.submit(Path("pipe").read_text)
        run("dedup", write("a.txt", LINES * 2), "-o", "pipe")
        assert received.result() == LINES and Path("pipe").is_fifo()
