#!/usr/bin/env python3
"""Compares the four public surfaces with their listings in this folder. Run it after `scripts/test`.

.venv/bin/python api/check.py            # shows each difference, and fails if there is one
.venv/bin/python api/check.py --accept   # records them, so that the commit shows them
"""

import ast
import json
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from http.client import HTTPConnection
from pathlib import Path
from typing import Any

import nearkin

ROOT = Path(__file__).resolve().parent.parent
PACKAGE = ROOT / "python/nearkin"
Lines = Iterator[str]

# Between them, these print every key of every command's JSON.
SAMPLE_RUNS = """\
build i in.jsonl
add i in.jsonl --replacing n=2
get i 0
query i --id 0 --work
query i --id 0 --radius 1 --count
pairs i
pairs i --clusters
dedup in.jsonl --against i
dedup in.jsonl in.jsonl
count i
update i 0 9 --set {}
delete i 1 9
compact i
merge m i
info i
verify i
export i
clear m
eval i
plan --metric jaccard"""


def output(*command: str | Path, **variables: str) -> str:
    return subprocess.check_output(command, cwd=ROOT, env=os.environ | variables, text=True)


def target() -> Path:
    return Path(json.loads(output("cargo", "metadata", "--no-deps", "--format-version=1"))["target_directory"])


def rust() -> Lines:
    """rustdoc's JSON is unstable, so this holds for the toolchain that CI names."""
    build = ["cargo", "rustdoc", "--quiet", "--locked", "--lib", "--target-dir", str(target() / "api")]
    features = ["--no-default-features", "--features", "formats"]
    output(*build, *features, "--", "-Zunstable-options", "--output-format=json", RUSTC_BOOTSTRAP="nearkin")
    listing = output("cargo", "run", "--quiet", "--locked", "-p", "nearkin-api", target() / "api/doc/nearkin.json")
    # The methods of a trait say no more than its `impl` line does.
    is_noise = re.compile(r"^impl.*(Freeze|Unpin|UnwindSafe|StructuralPartialEq| !\w)")
    in_trait_impl = False
    for line in listing.splitlines():
        is_impl = line.startswith("impl")
        is_member = line.startswith(("pub fn", "pub type"))
        in_trait_impl = " for " in line if is_impl else in_trait_impl and is_member
        is_implied = not in_trait_impl if is_impl else in_trait_impl and line.startswith("pub fn")
        if not is_implied and not is_noise.search(line):
            line = line.replace("<Itemcore", "<Item: core").replace("<Itemalloc", "<Item: alloc")
            yield re.sub(r"\b(core|alloc|serde_core)::(\w+::)+|\bnearkin::", "", line)


def python() -> Lines:
    modules = {
        "nearkin": (["__init__.py", "_errors.py", "_native.pyi", "_results.py"], nearkin.__all__),
        "nearkin.langchain": (["langchain.py"], ["NearkinVectorStore"]),
        "nearkin.llama_index": (["llama_index.py"], ["NearkinVectorStore"]),
        "nearkin.sklearn": (["sklearn.py"], ["NeighborsTransformer"]),
        "nearkin.spark": (["spark/_index.py", "spark/_join.py"], ["build", "dedup", "pairs", "search"]),
    }
    for module, (files, names) in modules.items():
        nodes = [node for file in reversed(files) for node in ast.parse((PACKAGE / file).read_text()).body]
        for name in names:
            named = [node for node in nodes if getattr(node, "name", None) == name]
            # Where a name has several definitions, those that users see are its overloads, or else the last.
            overloads = [node for node in named if "overload" in map(ast.unparse, getattr(node, "decorator_list", []))]
            for node in overloads or named[-1:]:
                yield from definition(module, node)
            if not named:
                yield f"{module}.{name}"


def definition(owner: str, node: ast.stmt) -> Lines:
    if isinstance(node, ast.ClassDef):
        yield f"class {owner}.{node.name}({', '.join(map(ast.unparse, node.bases))})"
        fields = [ast.unparse(each.target) for each in node.body if isinstance(each, ast.AnnAssign)]
        if "NamedTuple" in map(ast.unparse, node.bases):
            yield f"{owner}.{node.name} unpacks as {', '.join(fields)}"
        for member in node.body:
            yield from definition(f"{owner}.{node.name}", member)
    elif isinstance(node, ast.AnnAssign) and not re.match("_[^_]", ast.unparse(node)):
        yield f"{owner}.{ast.unparse(node)}"
    elif isinstance(node, ast.FunctionDef) and (node.name.startswith("__") or not node.name.startswith("_")):
        yield f"{owner}.{node.name}({ast.unparse(node.args)}) -> {ast.unparse(node.returns or ast.Constant(None))}"
        for group in re.findall(r"Unpack\[_options\.(\w+)\]", ast.unparse(node.args)):
            yield from (f"{owner}.{node.name} {key}=" for key in getattr(nearkin._options, group).__annotations__)


def command_line() -> Lines:
    program = target() / "debug/nearkin"
    for command in re.findall(r"^  ([a-z]+)  ", output(program, "-h"), re.MULTILINE):
        if command != "help":
            text = output(program, command, "-h")
            yield re.findall(r"Usage: (.*)", text)[0]
            for option, about in re.findall(r"^ {2,6}(-\S+(?: --\S+)?(?: <\S+>)?)(.*(?:\n {8,}.*)*)", text, re.M):
                default = re.findall(r" \[default: .*\]", " " + " ".join(about.split()))
                yield f"nearkin {command} {option}{''.join(default)}"
    for option in ("--metric", "--family", "--format"):
        refusal = subprocess.run([program, "plan", option, "?"], capture_output=True, text=True).stderr
        yield from (f"{option} {value}" for value in re.findall(r"choose from (.*)", refusal)[0].split(", "))
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "in.jsonl").write_text('{"text": "a", "n": 1}\n' * 3)
        for run in map(str.split, SAMPLE_RUNS.splitlines()):
            printed = subprocess.run([program, *run, "--json"], cwd=scratch, capture_output=True, check=True).stdout
            for line in printed.splitlines():
                yield from (f"nearkin {run[0]} prints {key}" for key in keys(json.loads(line)))


def keys(value: Any) -> Lines:
    if isinstance(value, list):
        yield from (key for each in value for key in keys(each))
    elif isinstance(value, dict):
        for name, inner in value.items():
            yield name
            yield from (f"{name}.{key}" for key in keys(inner) if name != "payload")


def openapi() -> Any:
    """The document as a server gives it, since only then does it hold the options of a query."""
    program = target() / "debug/nearkin"
    variables = {name: value for name, value in os.environ.items() if name != "NEARKIN_TOKEN"}
    with tempfile.TemporaryDirectory() as scratch:
        nearkin.create(Path(scratch, "i")).close()
        command = [str(program), "serve", "i", "--listen", "127.0.0.1:0", "--json"]
        with subprocess.Popen(command, cwd=scratch, env=variables, stdout=subprocess.PIPE) as server:
            try:
                assert server.stdout is not None
                connection = HTTPConnection(json.loads(server.stdout.readline())["listen"])
                connection.request("GET", "/openapi.json")
                return json.load(connection.getresponse())
            finally:
                server.kill()


def http() -> Lines:
    """The server's tests hold it to this description."""

    def facts(place: str, value: Any) -> Lines:
        if isinstance(value, dict):
            for name, inner in value.items():
                if name not in ("description", "summary"):
                    is_filler = name in ("properties", "content", "schema", "application/json", "$ref")
                    yield from facts(place if is_filler else f"{place} {name}", inner)
        elif isinstance(value, list):
            yield from (fact for each in value for fact in facts(place, each))
        else:
            yield f"{place}: {value}".replace("#/components/", "").strip()

    described = openapi()
    yield from facts("", described["paths"] | described["components"]["schemas"] | described["components"]["responses"])


def compare(name: str, lines: Lines, accepts: bool) -> bool:
    path = ROOT / "api" / name
    now = list(dict.fromkeys(lines))
    listed = path.read_text().splitlines()
    changes = [f"- {line}" for line in listed if line not in now] + [f"+ {line}" for line in now if line not in listed]
    for change in changes:
        print(f"{name}: {change}")
    if changes and accepts:
        path.write_text("".join(f"{line}\n" for line in now))
    elif changes:
        print(f"{name}: record these with --accept. If the docs showed what is gone, the changelog needs its step.")
    return accepts or not changes


if __name__ == "__main__":
    surfaces = {"rust.txt": rust(), "python.txt": python(), "command-line.txt": command_line(), "http.txt": http()}
    sys.exit(not all([compare(name, lines, "--accept" in sys.argv) for name, lines in surfaces.items()]))
