import gc
import pickle
import runpy
import subprocess
import sys

import numpy as np
import pytest
from conftest import ROOT
from sklearn.cluster import DBSCAN
from sklearn.neighbors import KNeighborsTransformer
from sklearn.utils.estimator_checks import parametrize_with_checks

from nearkin.sklearn import NeighborsTransformer


@parametrize_with_checks([NeighborsTransformer(), NeighborsTransformer(metric="cosine")])
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("options", [{}, {"mode": "connectivity"}, {"metric": "cosine"}, {"p": 1}, {"p": 1.5}])
def test_the_graph_is_that_of_an_exact_search(options):
    fitted, others = np.random.default_rng(0).normal(size=(2, 300, 8)).astype("f4").astype("f8")
    ours, theirs = NeighborsTransformer(recall=1, **options), KNeighborsTransformer(**options)
    np.testing.assert_allclose(ours.fit_transform(fitted).toarray(), theirs.fit_transform(fitted).toarray(), atol=1e-6)
    np.testing.assert_allclose(ours.transform(others).toarray(), theirs.transform(others).toarray(), atol=1e-6)


def test_a_pickle_holds_the_index_and_nothing_is_left_behind(vectors):
    fitted = NeighborsTransformer().fit(vectors)
    expected, pickled, folder = fitted.transform(vectors), pickle.dumps(fitted), fitted._scratch.folder
    del fitted
    gc.collect()
    assert not folder.exists()
    assert (pickle.loads(pickled).transform(vectors) != expected).nnz == 0


def test_the_example_classifies_regresses_clusters_and_scores():
    lines = subprocess.check_output([sys.executable, ROOT / "examples/neighbors_graph.py"], text=True).splitlines()
    accuracy, fit = (float(line.split()[-1]) for line in lines[:2])
    assert accuracy > 0.95 and fit > 0.4
    assert lines[2:] == ["blobs: 4 clusters", "blobs: the oddest point is 123"]


def test_the_example_keeps_exact_copies_as_neighbours():
    both_ways = runpy.run_path(ROOT / "examples/neighbors_graph.py")["both_ways"]
    points = np.repeat([[0.0, 0.0], [9.0, 9.0]], 6, axis=0)
    edges = both_ways(NeighborsTransformer(n_neighbors=5).fit_transform(points))
    assert DBSCAN(eps=1, min_samples=5, metric="precomputed").fit_predict(edges).tolist() == [0] * 6 + [1] * 6


def test_the_fitted_samples_own_graph_and_a_row_of_zeros_are_as_in_scikit_learn():
    samples = np.random.default_rng(3).normal(size=(30, 4))
    ours, theirs = (kind(metric="cosine").fit(samples) for kind in (NeighborsTransformer, KNeighborsTransformer))
    assert (ours.kneighbors(return_distance=False) == theirs.kneighbors(return_distance=False)).all()
    assert (ours.kneighbors_graph() != theirs.kneighbors_graph()).nnz == 0
    samples[4] = 0
    ours, theirs = (each.fit(samples).kneighbors(samples.copy(), 30)[0] for each in (ours, theirs))
    assert ours == pytest.approx(theirs, abs=1e-6)
