"""Prints docs/command-reference.md from the help of the command that the Python package installs."""

import re
import subprocess
import sys
import textwrap
from collections.abc import Iterator

WIDTH = 120
# An entry goes on in the lines that are indented further than any name is.
ENTRY = re.compile(r"^ {2,6}(\S+(?: \S+)*)(.*(?:\n {8,}.*)*)", re.M)
SECTION = re.compile(r"^(\w[\w ]*):\n((?: .*\n)+)", re.M)
# Sections that are the same in every command that has them, with their headings on the page.
SHARED = {"Input": "Input options", "Settings": "Settings"}
Lines = Iterator[str]

INTRODUCTION = """\
# Command reference

<!-- scripts/docs generates this page from the command's help. -->

This page has every option of every command, as `nearkin COMMAND --help` shows them. [Commands](commands.md) explains
records, queries and the JSON output, and [the first ten minutes](first-steps.md) show the main commands at work."""


def help_of(*command: str) -> str:
    return subprocess.check_output([sys.executable, "-m", "nearkin", *command, "-h"], text=True)


def entries(section: str) -> dict[str, str]:
    return {name: " ".join(meaning.split()) for name, meaning in ENTRY.findall(section)}


def table(heading: str, rows: dict[str, str]) -> str:
    lines = [f"| {heading} | meaning |", "|---|---|"]
    for name, meaning in rows.items():
        meaning = re.sub(r" \[default: (.*)\]$", r". Default: \1", meaning)
        # Markdown would take these for a link, and a bar outside code for the end of a cell.
        meaning = meaning.replace("[", r"\[").replace("]", r"\]")
        lines.append(f"| `{name.replace('|', ' or ')}` | {meaning}. |")
    return "\n".join(lines)


def command_part(command: str, everywhere: dict[str, str], shared: dict[str, str]) -> Lines:
    """Adds to `shared` the sections that it leaves out."""
    text = help_of(command)
    about, usage = text.split("\n\n")[:2]
    yield f"## `nearkin {command}`"
    yield textwrap.fill(f"{' '.join(about.split())}.", WIDTH)
    yield f"```text\n{textwrap.dedent(usage.replace('Usage:', '      '))}\n```"

    sections = dict(SECTION.findall(text))
    examples = sections.pop("Examples", None) or sections.pop("Example", None)
    titles = [SHARED[heading].lower() for heading in sections if heading in SHARED]
    links = [f"[{title}](#{title.replace(' ', '-')})" for title in titles]
    own = entries(sections.pop("Arguments", "") + sections.pop("Options"))
    yield table("argument or option", {name: meaning for name, meaning in own.items() if name not in everywhere})
    for heading, section in sections.items():
        if heading in SHARED:
            shared[SHARED[heading]] = section
        else:
            yield table(heading.lower(), entries(section))
    if links:
        yield f"It also takes the {' and the '.join(links)}."
    if examples:
        yield f"```console\n{textwrap.dedent(examples)}```"


def page() -> Lines:
    overview = dict(SECTION.findall(help_of()))
    everywhere = entries(overview["Options"])
    del everywhere["-V, --version"]
    yield INTRODUCTION
    yield table("option of every command", everywhere)

    shared: dict[str, str] = {}
    for command in entries(overview["Commands"]):
        if command != "help":
            yield from command_part(command, everywhere, shared)
    for heading, section in shared.items():
        yield f"## {heading}"
        yield table("option", entries(section))


if __name__ == "__main__":
    print("\n\n".join(page()))
