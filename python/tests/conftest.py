import json
import subprocess
from itertools import count
from pathlib import Path

import numpy as np
import pytest

import nearkin

ROOT = Path(__file__).parents[2]


@pytest.fixture
def build(tmp_path):
    """Builds each index in a new folder."""
    numbers = count()
    return lambda data, **options: nearkin.build(tmp_path / f"{next(numbers)}.nk", data, **options)


@pytest.fixture
def vectors():
    """Small whole numbers, which every numeric type holds exactly."""
    return np.random.default_rng(0).integers(1, 100, (200, 6)).astype("f4")


@pytest.fixture(scope="session")
def command():
    """The command line that `cargo test` built."""
    about = subprocess.run(
        ["cargo", "metadata", "--no-deps", "--format-version=1"], cwd=ROOT, capture_output=True, check=True
    )
    return Path(json.loads(about.stdout)["target_directory"]) / "debug/nearkin"


def contents(index):
    return [
        (id, item.tolist() if isinstance(item, np.ndarray) else item, payload) for id, item, payload in index.export()
    ]
