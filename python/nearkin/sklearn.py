"""The nearest-neighbour graph in scikit-learn's form, for any estimator that takes `metric="precomputed"`."""

from __future__ import annotations

import os
import shutil
import tempfile
import weakref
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
        if self.mode not in ("distance", "connectivity"):
            raise nearkin.OptionError(f'mode is {self.mode!r}; give "distance" or "connectivity"')
        if not isinstance(self.n_neighbors, int | np.integer) or self.n_neighbors < 1:
            raise nearkin.OptionError(f"n_neighbors is {self.n_neighbors!r}; give a whole number from 1")

        X = validate_data(self, X)
        self.effective_metric_ = self._metric()
        self._scratch = ScratchIndex()
        self._scratch.index = nearkin.build(
            self._scratch.folder, X, metric=self.effective_metric_, threads=self._threads(), progress=False
        )
        self.n_samples_fit_ = len(X)
        # scikit-learn names the output's columns by this.
        self._n_features_out = len(X)
        return self

    def kneighbors(self, X: Any, n_neighbors: int | None = None) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
        """The distances and numbers of each sample's nearest fitted samples, nearest first."""
        check_is_fitted(self)
        X = validate_data(self, X, reset=False)
        k = self.n_neighbors if n_neighbors is None else n_neighbors
        if k > self.n_samples_fit_:
            raise nearkin.OptionError(f"{k} neighbours are needed, but n_samples_fit = {self.n_samples_fit_}")

        distances = np.empty((len(X), k))
        numbers = np.empty((len(X), k), np.int64)
        for start in range(0, len(X), QUERIES_AT_ONCE):
            part = slice(start, start + QUERIES_AT_ONCE)
            numbers[part], distances[part] = self._scratch.index.knn(
                X[part], k, recall=self.recall, threads=self._threads(), progress=False
            )
        return distances, numbers

    def transform(self, X: Any) -> Any:
        """A CSR matrix with a row for each sample and a column for each fitted one."""
        k = self.n_neighbors + 1 if self.mode == "distance" else self.n_neighbors
        distances, numbers = self.kneighbors(X, k)
        values = distances if self.mode == "distance" else np.ones_like(distances)
        starts = np.arange(0, numbers.size + 1, k)
        return csr_matrix((values.ravel(), numbers.ravel(), starts), shape=(len(numbers), self.n_samples_fit_))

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
