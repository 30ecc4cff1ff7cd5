"""Rust, Python, the command line and HTTP use the same words, as the listings in `api/` have them."""

import re

import pytest
from conftest import ROOT

import nearkin

READING = {"field", "id_field", "format", "encoding", "decimal", "header", "skip_bad", "number_rows"}


def words(listing, pattern):
    found = re.findall(pattern, (ROOT / "api" / listing).read_text(), re.M)
    assert found
    return {word.replace("-", "_") for word in found}


def flags(command):
    return words("command-line.txt", rf"^nearkin {command} (?:-\w, )?--([\w-]+)") - {"help", "json", "verbose"}


def keywords(call):
    return words("python.txt", rf"^nearkin\.{call} (\w+)=")


def methods(builder):
    return words("rust.txt", rf"^pub fn {builder}::(\w+)\(self, ")


def test_a_search_has_the_same_options_everywhere():
    in_rust = methods("Search") - {"filter", "resources"} | {"where"}
    ways_to_give_a_query = {"vector", "bits", "set", "text", "flat", "id"}
    assert (
        words("http.txt", r"^Query (\w+)") - {"type", "additionalProperties", "work"} == in_rust | ways_to_give_a_query
    )
    assert flags("query") - READING - ways_to_give_a_query - {"work", "threads", "allow_file"} == in_rust
    in_python = keywords("Index.search_batch") - READING - {"threads", "memory", "progress"}
    assert in_python | {"k", "recall", "count"} == in_rust


def test_a_build_has_the_same_options_everywhere():
    in_rust = methods("Settings") | READING | {"metric", "replace", "first_id", "threads", "memory"}
    in_rust |= {"like", "wait", "queries", "queries_field", "on_repeat"}
    assert flags("build") == in_rust == keywords("build") - {"ids", "payloads", "progress"}
    assert methods("formats::ReadOptions") > READING


def test_every_option_that_python_declares_is_taken(build, vectors, tmp_path):
    index = build(vectors)
    calls = {
        "build": lambda **options: build(vectors, **options),
        "create": lambda **options: nearkin.create(tmp_path / "new", **options),
        "dedup": lambda **options: nearkin.dedup(vectors, **options),
        "plan": lambda **options: nearkin.plan(vectors, **options),
        "Index.search": lambda **options: index.search(vectors[0], **options),
        "Index.search_batch": lambda **options: index.search_batch(vectors, **options),
        "Index.knn": lambda **options: index.knn(vectors, **options),
        "Index.pairs": index.pairs,
        "Index.eval": lambda **options: index.eval(vectors, **options),
        "Index.add": lambda **options: index.add(vectors, **options),
    }
    for name, call in calls.items():
        with pytest.raises(nearkin.OptionError, match="choose from") as refusal:
            call(unheard_of=1)
        assert keywords(name) <= set(str(refusal.value).split("choose from ")[1].split(", ")), name
