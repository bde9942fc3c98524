"""ART2 clustering, in the Euclidean form that SOAR uses."""

import numpy as np
from numpy.typing import NDArray


def art2(
    points: NDArray[np.float64], vigilance: float, most: int = 1000
) -> tuple[NDArray[np.float64], NDArray[np.intp]]:
    """The clusters' centres, and each point's cluster. `points` is [points, dimensions], at most 1 apart.

    A point joins the nearest centre if their similarity, 1 minus their distance, reaches `vigilance`. Otherwise it
    founds a cluster, until there are `most`.
    """
    centres, sizes = np.zeros((most, points.shape[1])), np.zeros(most)
    clusters, count = np.empty(len(points), np.intp), 0
    for row, point in enumerate(points):
        distances = np.linalg.norm(centres[:count] - point, axis=1)
        if count == most or (count and 1 - distances.min() >= vigilance):
            winner = int(distances.argmin())
        else:
            winner, count = count, count + 1
        sizes[winner] += 1
        centres[winner] += (point - centres[winner]) / sizes[winner]
        clusters[row] = winner
    return centres[:count], clusters
