"""Sample queries."""

import format_reader
import numpy as np
import pytest
from conftest import contents

import nearkin


def test_an_index_is_tuned_and_cleared(build, vectors, tmp_path):
    np.save(tmp_path / "queries.npy", vectors[:110])
    with nearkin.open(build(vectors).path, write=True) as db:
        for queries, count in [(vectors, 200), (iter(vectors[:120]), 120), (tmp_path / "queries.npy", 110)]:
            db.tune(queries)
            assert db.info()["tuned_queries"] == count

        for queries, words in [([], r"tune\(None\)"), (vectors[:99], "at least 100"), ([*vectors, [1]], "row 200")]:
            with pytest.raises(nearkin.InputError, match=words):
                db.tune(queries)
        assert db.info()["tuned_queries"] == 110

        db.tune(None)
        assert db.info()["tuned_queries"] == 0


def test_a_build_reads_its_queries_apart_from_its_data(build, vectors):
    table = [{"a": vector, "b": 1} for vector in vectors.tolist()]
    assert build(table, field="a", ids=range(200), queries=vectors[:150]).info()["tuned_queries"] == 150
    assert build(vectors, queries=table, queries_field="a").info()["tuned_queries"] == 200

    with pytest.raises(nearkin.InputError, match="the queries: row 200"):
        build(vectors, queries=[*vectors, [1]])
    with pytest.raises(nearkin.OptionError, match="nothing to tune"):
        build(vectors, queries=vectors, family="hyperplane")


def test_the_second_reader_reads_a_tuned_index(build, vectors):
    index = build(vectors, queries=vectors)
    assert format_reader.records(index.path) == contents(index)
