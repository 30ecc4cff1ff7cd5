"""Classification, regression, clustering and outlier scores, all through one approximate neighbour graph.

pip install ".[sklearn]" && python examples/neighbors_graph.py
"""

import numpy as np
from scipy.sparse import csr_matrix
from sklearn.cluster import DBSCAN
from sklearn.datasets import load_diabetes, load_digits, make_blobs
from sklearn.model_selection import cross_val_score
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor, LocalOutlierFactor
from sklearn.pipeline import make_pipeline

from nearkin.sklearn import NeighborsTransformer


def both_ways(edges: csr_matrix) -> csr_matrix:
    """`edges.maximum(edges.T)` would drop the edges of length zero, which are those between exact copies."""
    edges = edges.tocoo()
    starts = np.concatenate([edges.row, edges.col]).astype(np.int64)
    ends = np.concatenate([edges.col, edges.row])
    lengths = np.concatenate([edges.data, edges.data])
    _, distinct = np.unique(starts * edges.shape[1] + ends, return_index=True)
    return csr_matrix((lengths[distinct], (starts[distinct], ends[distinct])), shape=edges.shape)


def main() -> None:
    graph = NeighborsTransformer(n_neighbors=20)

    classifier = make_pipeline(graph, KNeighborsClassifier(5, metric="precomputed"))
    print(f"digits: accuracy {cross_val_score(classifier, *load_digits(return_X_y=True)).mean():.3f}")

    regressor = make_pipeline(graph, KNeighborsRegressor(20, metric="precomputed"))
    print(f"diabetes: R² {cross_val_score(regressor, *load_diabetes(return_X_y=True)).mean():.3f}")

    points = make_blobs(5000, 16, centers=4, random_state=0)[0]
    points[123] += 30
    edges = graph.fit_transform(points)
    # DBSCAN follows an edge only from the point that has it, so each must go both ways.
    labels = DBSCAN(eps=5, min_samples=10, metric="precomputed").fit_predict(both_ways(edges))
    print(f"blobs: {labels.max() + 1} clusters")

    outliers = LocalOutlierFactor(20, metric="precomputed").fit(edges)
    print(f"blobs: the oddest point is {outliers.negative_outlier_factor_.argmin()}")


if __name__ == "__main__":
    main()
