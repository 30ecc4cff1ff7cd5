"""Each page's examples run in order in an empty folder, and print what the page says that they do.

`sh` and `python` blocks must succeed. `console` blocks that start with a prompt, and `pycon` blocks, must also print
what follows each prompt. A comment on the line before a block may say `<!-- not run -->` or `<!-- figures vary -->`.
With NEARKIN_REWRITE_DOCS=1, an output that differs is written into its page instead.
"""

import doctest
import io
import os
import re
import subprocess
import sys
from contextlib import redirect_stdout

import pytest
from conftest import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^(?:<!-- (?P<remark>[\w ]+) -->\n)?```(?P<language>\w+)\n(?P<body>.*?)^```$", re.M | re.S)
# A command goes on after a backslash.
SHELL_PROMPT = re.compile(r"^\$ ((?:.*\\\n)*.*\n)((?:(?!\$ ).*\n)*)", re.M)
PYTHON_PROMPT = re.compile(r"^(>>> .*\n(?:\.\.\.(?: .*)?\n)*)((?:(?!>>> ).*\n)*)", re.M)


def is_run(block):
    is_transcript = block["language"] == "console" and block["body"].startswith("$ ")
    return block["remark"] != "not run" and (is_transcript or block["language"] in ("sh", "python", "pycon"))


def comparable(text, remark):
    if remark == "figures vary":
        return re.sub(r"[\d.,]+", "0", text).split()
    return re.sub(r" in [\d.]+ s", "", text)


def shell(script, options):
    done = subprocess.run(["bash", options, script], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    return done.returncode, done.stdout


def shell_prompt(match):
    status, printed = shell(match[1], "-c")
    assert (status != 0) == ("error: " in match[2]), printed
    printed = printed.replace(f"{os.getcwd()}/", "")
    return f"$ {match[1]}" + "".join(f"{line.rstrip()}\n" for line in printed.splitlines())


def python_prompt(match, names):
    (example,) = doctest.DocTestParser().get_examples(match[1])
    with redirect_stdout(io.StringIO()) as printed:
        exec(compile(example.source, "the page", "single"), names)
    return match[1] + printed.getvalue()


def as_it_runs(block, names):
    """The body of a block, with what it really prints."""
    match block["language"]:
        case "sh":
            status, printed = shell(block["body"], "-euc")
            assert status == 0, printed
        case "python":
            exec(block["body"], names)
        case "console":
            return SHELL_PROMPT.sub(shell_prompt, block["body"])
        case "pycon":
            return PYTHON_PROMPT.sub(lambda match: python_prompt(match, names), block["body"])
    return block["body"]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if any(map(is_run, BLOCK.finditer(page.read_text())))], ids=lambda page: page.name
)
def test_the_examples_print_what_the_page_says(page, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("RUST_LOG", raising=False)
    monkeypatch.setenv(
        "PATH", os.pathsep.join([str(command.parent), os.path.dirname(sys.executable), os.environ["PATH"]])
    )
    names = {"__name__": "__main__"}

    def checked(block):
        real = as_it_runs(block, names) if is_run(block) else block["body"]
        if comparable(real, block["remark"]) == comparable(block["body"], block["remark"]):
            return block[0]
        assert os.environ.get("NEARKIN_REWRITE_DOCS") or real == block["body"]
        return block[0].replace(block["body"], real)

    text = page.read_text()
    if (rewritten := BLOCK.sub(checked, text)) != text:
        page.write_text(rewritten)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text()), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_lead_somewhere():
    broken = []
    for page in [*PAGES, ROOT / "CONTRIBUTING.md", ROOT / "CHANGELOG.md"]:
        for file, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text()):
            target = page.parent / file if file else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {file}#{anchor}")
    assert broken == []


def test_the_site_lists_every_page():
    listed = set(re.findall(r"[\w-]+\.md", (ROOT / "mkdocs.yml").read_text()))
    assert listed == {page.name for page in ROOT.glob("docs/*.md")}


@pytest.mark.parametrize("surface", ["command", "python"])
def test_a_reference_is_that_of_the_code(surface):
    generated = subprocess.check_output([sys.executable, ROOT / f"scripts/{surface}_reference.py"], text=True)
    assert generated == (ROOT / f"docs/{surface}-reference.md").read_text(), "run scripts/docs"


def test_completions_name_the_options(command):
    assert "--recall" in subprocess.check_output([command, "completions", "bash"], text=True)
