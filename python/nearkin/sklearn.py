"""The nearest-neighbour graph in scikit-learn's form, for any estimator that takes `metric="precomputed"`."""

from __future__ import annotations

import os
import shutil
import tempfile
import weakref
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_matrix
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

import nearkin

__all__ = ["NeighborsTransformer"]

# scikit-learn's names for Nearkin's metrics.
METRICS = {"l2": "euclidean", "l1": "manhattan", "cityblock": "manhattan"}
# Enough queries to keep every core busy, and few enough that their copy takes little memory beside the result.
QUERIES_AT_ONCE = 8192


class NeighborsTransformer(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Turns samples into the sparse graph of their nearest fitted samples, as `KNeighborsTransformer` does.

    In the mode "distance" each row holds `n_neighbors + 1` exact distances, because a fitted sample is its own
    neighbour; in "connectivity" it holds `n_neighbors` ones. `recall` is the share of the true neighbours to find.
    `metric` is "euclidean", "manhattan", "cosine", or "minkowski" with a `p` of up to 2. `n_jobs` is the number of
    threads, every core by default.

    The index lives in a temporary folder for as long as the fitted transformer does, and travels in its pickle.
    """

    def __init__(
        self,
        *,
        n_neighbors: int = 5,
        mode: str = "distance",
        metric: str = "minkowski",
        p: float = 2,
        recall: float = 0.95,
        n_jobs: int | None = None,
    ) -> None:
        self.n_neighbors = n_neighbors
        self.mode = mode
        self.metric = metric
        self.p = p
        self.recall = recall
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: object = None) -> NeighborsTransformer:
        """Indexes the samples. `y` is ignored."""
        check_mode(self.mode)
        if not isinstance(self.n_neighbors, int | np.integer) or self.n_neighbors < 1:
            raise nearkin.OptionError(f"n_neighbors is {self.n_neighbors!r}; give a whole number from 1")

        X = validate_data(self, X)
        self.effective_metric_ = self._metric()
        X = self._with_directions(X, axis=0)
        self._scratch = ScratchIndex()
        self._scratch.index = nearkin.build(
            self._scratch.folder, X, metric=self.effective_metric_, threads=self._threads(), progress=False
        )
        self.n_samples_fit_ = len(X)
        # scikit-learn names the output's columns by this.
        self._n_features_out = len(X)
        return self

    def kneighbors(self, X: Any = None, n_neighbors: int | None = None, return_distance: bool = True) -> Any:
        """The distances and numbers of each sample's nearest fitted samples, nearest first.

        Without `X`, they are the nearest others of each fitted sample.
        """
        check_is_fitted(self)
        X = None if X is None else validate_data(self, X, reset=False)
        k = self.n_neighbors if n_neighbors is None else n_neighbors
        if k + (X is None) > self.n_samples_fit_:
            raise nearkin.OptionError(f"{k} neighbours are needed, but n_samples_fit = {self.n_samples_fit_}")
        knn = partial(self._scratch.index.knn, k=k, recall=self.recall, threads=self._threads(), progress=False)
        if X is None:
            numbers, distances = knn()
        else:
            distances = np.empty((len(X), k))
            numbers = np.empty((len(X), k), np.int64)
            for start in range(0, len(X), QUERIES_AT_ONCE):
                part = slice(start, start + QUERIES_AT_ONCE)
                numbers[part], distances[part] = knn(self._with_directions(X[part], axis=1))
        return (distances, numbers) if return_distance else numbers

    def kneighbors_graph(self, X: Any = None, n_neighbors: int | None = None, mode: str = "connectivity") -> Any:
        """`kneighbors` as a CSR matrix, with a row for each sample and a column for each fitted one."""
        check_mode(mode)
        distances, numbers = self.kneighbors(X, n_neighbors)
        values = distances if mode == "distance" else np.ones_like(distances)
        starts = np.arange(0, numbers.size + 1, numbers.shape[1])
        return csr_matrix((values.ravel(), numbers.ravel(), starts), shape=(len(numbers), self.n_samples_fit_))

    def transform(self, X: Any) -> Any:
        """The graph of these samples, in the transformer's mode."""
        return self.kneighbors_graph(X, self.n_neighbors + (self.mode == "distance"), self.mode)

    def _with_directions(self, X: NDArray[Any], axis: int) -> NDArray[Any]:
        """To scikit-learn a row of zeros is at a cosine distance of 1 from any other.

        So it is given one of two new axes: the first for fitted samples, and the second for queries.
        """
        if self.effective_metric_ != "cosine":
            return X
        padded = np.zeros((len(X), X.shape[1] + 2), np.float32)
        padded[:, 2:] = X
        padded[:, axis] = ~padded.any(axis=1)
        return padded

    def _metric(self) -> str:
        if self.metric == "minkowski":
            if self.p == 1:
                return "manhattan"
            if self.p == 2:
                return "euclidean"
            return f"lp:{self.p}"
        metric = METRICS.get(self.metric, self.metric)
        if metric not in ("euclidean", "manhattan", "cosine"):
            raise nearkin.OptionError(f"metric is {metric!r}; choose from euclidean, manhattan, cosine, minkowski")
        return metric

    def _threads(self) -> int | None:
        """As in joblib, -1 is every core and -2 all but one."""
        if self.n_jobs is None or self.n_jobs >= 0:
            return self.n_jobs
        cores = os.cpu_count() or 1
        return max(1, cores + 1 + self.n_jobs)


def check_mode(mode: str) -> None:
    if mode not in ("distance", "connectivity"):
        raise nearkin.OptionError(f'mode is {mode!r}; give "distance" or "connectivity"')


class ScratchIndex:
    """An index that is removed with this object, and is pickled with its files."""

    index: nearkin.Index

    def __init__(self, files: dict[str, bytes] | None = None) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="nearkin-"))
        weakref.finalize(self, remove_in_owner, self.folder, os.getpid())
        if files:
            for name, contents in files.items():
                (self.folder / name).write_bytes(contents)
            self.index = nearkin.open(self.folder)

    def __reduce__(self) -> tuple[type[ScratchIndex], tuple[dict[str, bytes]]]:
        files = {path.name: path.read_bytes() for path in self.folder.iterdir()}
        return ScratchIndex, (files,)


def remove_in_owner(folder: Path, owner: int) -> None:
    """A forked child shares the folder, and must leave it."""
    if os.getpid() == owner and folder.exists():
        shutil.rmtree(folder)
