import gzip
import json
import subprocess
from contextlib import closing
from http.client import HTTPConnection
from itertools import count
from pathlib import Path
from typing import NamedTuple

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


@pytest.fixture
def run(command, tmp_path, monkeypatch):
    """Runs a command in the test's folder, which must end with `status`."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0, **options):
        done = subprocess.run([command, *map(str, arguments), "--json"], capture_output=True, text=True, **options)
        assert done.returncode == status, done.stderr
        return Outcome([json.loads(line) for line in done.stdout.splitlines()], done.stderr)

    return run


@pytest.fixture
def serve(command):
    """Starts a server on loopback, which ends with the test."""
    processes = []

    def serve(path, *options, **popen):
        arguments = [command, "serve", path, "--listen", "127.0.0.1:0", "--json", *map(str, options)]
        processes.append(subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, **popen))
        return Server(json.loads(processes[-1].stdout.readline())["listen"])

    yield serve
    for process in processes:
        process.kill()
        process.communicate()


class Server(NamedTuple):
    address: str

    def send(self, route, body):
        """The connection, whose answer has yet to be read."""
        connection = HTTPConnection(self.address, timeout=60)
        connection.request("POST", route, json.dumps(body))
        return connection

    def post(self, route, body):
        with closing(self.send(route, body)) as connection:
            answer = connection.getresponse()
            return answer.status, json.load(answer)


class Outcome(NamedTuple):
    lines: list
    said: str


def write(path, contents):
    """Text or bytes, or records as JSON Lines. A name that ends in .gz is compressed."""
    if not isinstance(contents, str | bytes):
        contents = "".join(json.dumps(record) + "\n" for record in contents)
    contents = contents.encode() if isinstance(contents, str) else contents
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(gzip.compress(contents) if path.suffix == ".gz" else contents)
    return path


def contents(index):
    return [
        (id, item.tolist() if isinstance(item, np.ndarray) else item, payload) for id, item, payload in index.export()
    ]
