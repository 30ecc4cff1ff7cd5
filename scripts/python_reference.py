"""Prints docs/python-reference.md: the signatures from the package's source and stubs, and its docstrings."""

import ast
import importlib
import inspect
import textwrap
from collections.abc import Iterable, Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import nearkin
from nearkin import _shared_index

PACKAGE = Path(__file__).resolve().parent.parent / "python/nearkin"
WIDTH = 120
NO_BREAK = "\N{NO-BREAK SPACE}"
Lines = Iterator[str]

INTRODUCTION = """\
# Python reference

<!-- scripts/docs generates this page from the docstrings. -->

[Using Python](python.md) introduces the package. Many calls share their keyword arguments, so those are explained once,
under [Options](#options). They have the names that they have on [the command line](commands.md), with `_` for `-`.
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


def listing(start: str, names: Iterable[str], indent: str = "") -> str:
    """A sentence that names them, broken only between names."""
    unbroken = [f"`{name}`".replace(" ", NO_BREAK) for name in names]
    return textwrap.fill(f"{start} {', '.join(unbroken)}.", WIDTH, subsequent_indent=indent).replace(NO_BREAK, " ")


def members(body: list[ast.stmt]) -> dict[str, list[Any]]:
    found: dict[str, list[Any]] = {}
    for node in body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            found.setdefault(node.name, []).append(node)
    return found


def defined_in(file: str) -> dict[str, list[Any]]:
    return members(ast.parse((PACKAGE / file).read_text()).body)


OPTION_GROUPS = {name: nodes[0] for name, nodes in defined_in("_options.py").items()}


def own_options(group: ast.ClassDef) -> dict[str, str]:
    """Each option that a group declares, with the docstring that follows it."""
    options = {}
    for node, following in pairwise([*group.body, None]):
        if isinstance(node, ast.AnnAssign):
            name = ast.unparse(node.target)
            assert isinstance(following, ast.Expr), f"the option {name} has no docstring"
            options[name] = ast.literal_eval(following.value)
    return options


def option_links(name: str) -> Lines:
    """For a group and those that it derives from, the options by name, linked to their table."""
    group = OPTION_GROUPS[name]
    for base in map(ast.unparse, group.bases):
        if base in OPTION_GROUPS:
            yield from option_links(base)
    if title := ast.get_docstring(group):
        start = f"- [{title}](#{title.lower().replace(' ', '-')}):"
        yield listing(start, own_options(group), indent="  ")


def option_tables() -> Lines:
    yield "## Options"
    for group in OPTION_GROUPS.values():
        if title := ast.get_docstring(group):
            rows = [f"| `{name}` | {meaning} |" for name, meaning in own_options(group).items()]
            yield f"### {title}"
            yield "\n".join(["| option | meaning |", "|---|---|", *rows])


def with_default(name: str, default: ast.expr | None) -> str:
    if isinstance(default, ast.Name):
        return f"{name}={getattr(_shared_index, default.id)!r}"
    return f"{name}={ast.unparse(default)}" if default else name


def signature(name: str, overloads: list[ast.FunctionDef]) -> Lines:
    """One line for all the overloads, without the arguments' types, and then the options by name."""
    arguments: dict[str, str] = {}
    keywords: dict[str, str] = {}
    options: dict[str, None] = {}
    for node in overloads:
        positional = [argument.arg for argument in node.args.posonlyargs + node.args.args]
        defaults = [None] * (len(positional) - len(node.args.defaults)) + node.args.defaults
        for argument, default in zip(positional, defaults, strict=True):
            arguments[argument] = with_default(argument, default)
        if node.args.vararg:
            arguments["*"] = f"*{node.args.vararg.arg}"
        for keyword, default in zip(node.args.kwonlyargs, node.args.kw_defaults, strict=True):
            # An overload that requires a keyword stands beside one that lacks it, which is as good as None or False.
            unset = ast.Constant(False if ast.unparse(keyword.annotation or keyword) == "Literal[True]" else None)
            keywords.setdefault(keyword.arg, with_default(keyword.arg, default or unset))
        if node.args.kwarg and isinstance(group := node.args.kwarg.annotation, ast.Subscript):
            options |= dict.fromkeys(option_links(ast.unparse(group.slice).removeprefix("_options.")))

    shown = [text for argument, text in arguments.items() if argument not in ("self", "cls")]
    shown += ["*", *keywords.values()] if keywords else []
    shown += ["**options"] if any(node.args.kwarg for node in overloads) else []
    results = dict.fromkeys(ast.unparse(node.returns).strip("'") for node in overloads if node.returns)
    result = "" if overloads[0].name == "__init__" else f" -> {' | '.join(results)}"
    yield f"```py\n{name}({', '.join(shown)}){result}\n```"
    if options:
        yield "It takes these options:"
        yield "\n".join(options)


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
        defined = {file: defined_in(file) for file in files}
        for name in names:
            file = next(file for file in files if name in defined[file])
            nodes = defined[file][name]
            if isinstance(nodes[0], ast.ClassDef):
                yield from class_(module, nodes[0], is_compiled=file.endswith(".pyi"))
            else:
                yield from function(f"{module}.{name}", nodes, None, "###")
    yield from option_tables()


if __name__ == "__main__":
    print("\n\n".join(part for part in page() if part))
