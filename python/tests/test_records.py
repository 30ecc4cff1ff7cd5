"""Filters as dicts, and counting, listing, updating and deleting by them."""

import datetime
import signal
import threading

import format_reader
import numpy as np
import pytest
from conftest import contents

import nearkin

TOKYO = datetime.timezone(datetime.timedelta(hours=9))


@pytest.fixture
def db(tmp_path):
    start = datetime.datetime(2024, 5, 1, tzinfo=TOKYO)
    payloads = [{"n": n, "tenant": f"t{n % 3}", "at": start + datetime.timedelta(hours=n)} for n in range(3000)]
    with nearkin.create(tmp_path / "x", metric="euclidean") as db:
        db.add(np.arange(3000.0)[:, None], payloads=payloads)
        yield db


def test_a_dict_takes_pythons_own_values(db):
    cases = [
        ({"tenant": 't0" or tenant != "t0'}, 0),
        ({"tenant": "t1", "n": {"$lt": np.int64(30), "$gt": -np.inf}}, 10),
        ({"n": {"$in": {1, 2, 9999}}}, 2),
        ({"at": {"$lt": datetime.date(2024, 5, 1)}}, 9),
        ({"at": {"$lte": datetime.datetime(2024, 5, 1, 2, tzinfo=TOKYO)}}, 3),
        ({"at": datetime.datetime(2024, 5, 1)}, 1),
        ({"unheard of": None}, 3000),
        ({}, 3000),
    ]
    for where, count in cases:
        assert (
            db.count(where=where)
            == len(list(db.export(where=where)))
            == len(db.search([0], 5000, where=where))
            == count
        )
    for where in ({"n": {"$in": object()}}, {"n": {"$near": 1}}, 7):
        with pytest.raises(nearkin.OptionError):
            db.count(where=where)


def test_changes_by_filter_are_what_the_second_reader_finds(db):
    assert db.update({"n": None, "seen": {"by": "ann"}}, where={"n": {"$lt": 1200}}).updated == 1200
    commit = db.update({"seen": {"on": datetime.date(2024, 6, 1)}, "at": None}, ids=[1, 9999])
    assert (commit.updated, commit.absent) == (1, [9999])
    assert db.delete(where="n >= 2990").deleted == 10

    expected = (1, [1], {"tenant": "t1", "seen": {"by": "ann", "on": "2024-06-01"}})
    assert list(db.export(where={"seen.by": "ann"}, offset=1, limit=1)) == [expected]
    assert format_reader.records(db.path) == contents(db)
    for unclear in (db.delete, lambda: db.delete([1], where="n = 1"), lambda: db.update({"a": 1})):
        with pytest.raises(nearkin.OptionError, match="ids, or where="):
            unclear()


def test_groups_offsets_and_mmr(db):
    assert db.search([0], 2, group_by="tenant", per_group=2).ids.tolist() == [0, 3, 1, 4]
    assert db.search([0], 2, offset=5).ids.tolist() == [5, 6]
    assert db.search([0], 3, mmr=0, pool=9).ids.tolist() == [0, 8, 4]


def test_a_writer_waits_its_turn_unless_it_is_interrupted(db):
    with pytest.raises(nearkin.InUseError, match="wait="):
        nearkin.open(db.path, write=True, wait=0.01)

    signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        nearkin.open(db.path, write=True, wait=np.inf, progress=lambda *_: signal.raise_signal(signal.SIGINT))

    closing = threading.Thread(target=db.close)
    with nearkin.open(db.path, write=True, wait=600, progress=lambda *_: closing.ident or closing.start()) as later:
        assert later.add([[1.0]]).added == 1
    closing.join()


def test_a_patch_that_names_the_item_is_refused(run):
    nearkin.build("places.nk", [{"id": 1, "lat": 52, "lon": 13, "town": "Berlin"}], metric="euclidean")
    assert "no update changes" in run("update", "places.nk", 1, "--set", '{"lat": 0}', status=1).said
    assert run("update", "places.nk", 1, "--set", '{"town": "Bonn"}').said == ""
