"""The command that pip installs behaves as the one that cargo builds."""

import os
import signal
import subprocess
import sys

import pytest

import nearkin

FROM_PIP = [sys.executable, "-m", "nearkin"]


@pytest.fixture(autouse=True)
def words(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("RUST_LOG", raising=False)
    monkeypatch.delenv("NEARKIN_TOKEN", raising=False)
    nearkin.build("words.nk", ["amazon", "zebra"], metric="edit")


@pytest.mark.parametrize(
    "line",
    [
        "--version",
        "query --help",
        "query words.nk --text amaozn",
        "get words.nk 7",
        "query words.nk --recal 1",
        "completions bash",
        "info caf\udce9.nk",
    ],
)
def test_it_prints_and_ends_alike(command, line):
    ours, native = (subprocess.run([*start, *line.split()], capture_output=True) for start in (FROM_PIP, [command]))
    assert (ours.returncode, ours.stdout, ours.stderr) == (native.returncode, native.stdout, native.stderr)


def test_it_logs_only_when_asked():
    def said(*flags):
        return subprocess.run([*FROM_PIP, "compact", "words.nk", *flags], capture_output=True, check=True).stderr

    assert b" nearkin::" in said("-vv")
    assert said() == b""


def test_closed_streams_do_no_harm():
    subprocess.run([*FROM_PIP, "delete", "words.nk", "0", "-vv"], preexec_fn=lambda: os.closerange(0, 3), check=True)
    nearkin.verify("words.nk")
    assert len(nearkin.open("words.nk")) == 1


def test_ctrl_c_stops_the_server_cleanly():
    arguments = [*FROM_PIP, "serve", "words.nk", "--listen", "127.0.0.1:0"]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as server:
        assert server.stdout.readline().startswith(b"serving")
        server.send_signal(signal.SIGINT)
        assert server.wait() == 0 and server.stderr.read().endswith(b" stopped\n")
