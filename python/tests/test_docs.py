"""The `sh` and `python` blocks of each page run, in order, in an empty folder."""

import os
import re
import subprocess
import sys

import pytest
from conftest import ROOT


def blocks(page, language):
    return "\n".join(re.findall(rf"^```{language}\n(.*?)^```$", page.read_text(), re.M | re.S))


PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
EXAMPLES = [(page, language) for page in PAGES for language in ("sh", "python") if blocks(page, language)]


@pytest.mark.parametrize(("page", "language"), EXAMPLES, ids=lambda value: getattr(value, "name", value))
def test_the_examples_run(page, language, command, tmp_path):
    interpreter = ["bash", "-euo", "pipefail"] if language == "sh" else [sys.executable]
    environment = {**os.environ, "PATH": f"{command.parent}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(
        [*interpreter, "-c", blocks(page, language)], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


def test_links_lead_somewhere():
    links = [(page, link) for page in PAGES for link in re.findall(r"\]\(([\w./-]+)[#)]", page.read_text())]
    assert links and [link for page, link in links if not (page.parent / link).exists()] == []


def test_completions_name_the_options(command):
    assert (
        "--recall"
        in subprocess.run([command, "completions", "bash"], capture_output=True, text=True, check=True).stdout
    )
