"""Prints docs/python-reference.md: the signatures from the package's source and stubs, and its docstrings."""

import ast
import importlib
import inspect
import textwrap
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import nearkin
from nearkin import _options

PACKAGE = Path(__file__).resolve().parent.parent / "python/nearkin"
WIDTH = 120
NO_BREAK = "\N{NO-BREAK SPACE}"
Lines = Iterator[str]

INTRODUCTION = """\
# Python reference

<!-- scripts/docs generates this page from the docstrings. -->

[Using Python](python.md) introduces the package. Options have the names and defaults that they have on
[the command line](commands.md), with `_` for `-`. These four recur:

| option | meaning |
|---|---|
| `threads` | The threads to work on. The default is every core. |
| `memory` | The heap to stay under, in bytes or as a size such as `"512M"`. The default is 1G. |
| `progress` | `True`, `False`, or a function of the stage, the steps done and their total. |
| `wait` | The seconds to wait for another writer. The default is 0. |
"""
RESULTS = ["Hits", "Hit", "Count", "Record", "Pair", "Cluster", "Commit", "Deduplication", "Duplicate"]
FUNCTIONS = ["build", "create", "open", "merge", "dedup", "plan", "verify", "salvage"]
ERRORS = [name for name in nearkin.__all__ if name.endswith("Error")]
# A heading, a module, the files that define its names, and those names.
SECTIONS = [
    ("Functions", "nearkin", ["__init__.py"], FUNCTIONS),
    ("The index", "nearkin", ["_native.pyi"], ["Index"]),
    ("Results", "nearkin", ["_native.pyi", "_results.py"], RESULTS),
    ("Exceptions", "nearkin", ["_errors.py"], ERRORS),
    ("LangChain", "nearkin.langchain", ["langchain.py"], ["NearkinVectorStore"]),
    ("LlamaIndex", "nearkin.llama_index", ["llama_index.py"], ["NearkinVectorStore"]),
    ("scikit-learn", "nearkin.sklearn", ["sklearn.py"], ["NeighborsTransformer"]),
    ("Spark", "nearkin.spark", ["spark/_index.py", "spark/_join.py"], ["build", "search", "pairs", "dedup"]),
]


def listing(start: str, names: Iterable[str]) -> str:
    """A sentence that names them, broken only between names."""
    unbroken = [f"`{name}`".replace(" ", NO_BREAK) for name in names]
    return textwrap.fill(f"{start} {', '.join(unbroken)}.", WIDTH).replace(NO_BREAK, " ")


def signature(name: str, overloads: list[ast.FunctionDef]) -> Lines:
    """One line for all the overloads, without the arguments' types, and then the options by name."""
    arguments: dict[str, None] = {}
    keywords: dict[str, str] = {}
    options: dict[str, None] = {}
    for node in overloads:
        positional = [argument.arg for argument in node.args.posonlyargs + node.args.args]
        defaults = [None] * (len(positional) - len(node.args.defaults)) + node.args.defaults
        for argument, default in zip(positional, defaults, strict=True):
            arguments[f"{argument}={ast.unparse(default)}" if default else argument] = None
        if node.args.vararg:
            arguments[f"*{node.args.vararg.arg}"] = None
        for keyword, default in zip(node.args.kwonlyargs, node.args.kw_defaults, strict=True):
            keywords.setdefault(keyword.arg, f"{keyword.arg}={ast.unparse(default) if default else '...'}")
        if node.args.kwarg and isinstance(group := node.args.kwarg.annotation, ast.Subscript):
            group_name = ast.unparse(group.slice).removeprefix("_options.")
            options |= dict.fromkeys(getattr(_options, group_name).__annotations__)

    shown = [argument for argument in arguments if argument not in ("self", "cls")]
    shown += ["*", *keywords.values()] if keywords else []
    shown += ["**options"] if any(node.args.kwarg for node in overloads) else []
    results = dict.fromkeys(ast.unparse(node.returns).strip("'") for node in overloads if node.returns)
    result = "" if overloads[0].name == "__init__" else f" -> {' | '.join(results)}"
    yield f"```py\n{name}({', '.join(shown)}){result}\n```"
    if options:
        yield listing("Its options are", options)


def docstring(nodes: list[Any], live: object) -> str:
    """A stub has none, so that of the compiled module stands in."""
    return ast.get_docstring(nodes[-1]) or (inspect.cleandoc(live.__doc__ or "") if live is not None else "")


def function(name: str, nodes: list[ast.FunctionDef], live: object, level: str) -> Lines:
    if text := docstring(nodes, live):
        yield f"{level} `{name}`"
        if "property" in map(ast.unparse, nodes[0].decorator_list):
            yield text
        else:
            call, *options = signature(name, nodes)
            yield from (call, text, *options)


def members(body: list[ast.stmt]) -> dict[str, list[Any]]:
    found: dict[str, list[Any]] = {}
    for node in body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            found.setdefault(node.name, []).append(node)
    return found


def class_(module: str, node: ast.ClassDef, is_compiled: bool) -> Lines:
    live = getattr(importlib.import_module(module), node.name) if is_compiled else None
    methods = members(node.body)
    yield f"### `{module}.{node.name}`"
    call, *options = signature(node.name, methods["__init__"]) if "__init__" in methods else [""]
    yield from (call, docstring([node], live), *options)

    fields = [each for each in node.body if isinstance(each, ast.AnnAssign)]
    public = [ast.unparse(field) for field in fields if not ast.unparse(field).startswith("_")]
    bases = [ast.unparse(base) for base in node.bases]
    if public and module == "nearkin":
        start = "It is a named tuple of" if "NamedTuple" in bases else "Its fields are"
        yield listing(start, public)
    elif bases:
        yield listing("It derives from", bases)
    for name, nodes in methods.items():
        if not name.startswith("_"):
            yield from function(f"{node.name}.{name}", nodes, getattr(live, name, None), "####")


def page() -> Lines:
    yield INTRODUCTION.rstrip()
    for heading, module, files, names in SECTIONS:
        yield f"## {heading}"
        defined = {file: members(ast.parse((PACKAGE / file).read_text()).body) for file in files}
        for name in names:
            file = next(file for file in files if name in defined[file])
            nodes = defined[file][name]
            if isinstance(nodes[0], ast.ClassDef):
                yield from class_(module, nodes[0], is_compiled=file.endswith(".pyi"))
            else:
                yield from function(f"{module}.{name}", nodes, None, "###")


if __name__ == "__main__":
    print("\n\n".join(part for part in page() if part))
