"""One definite choice of eigenvectors, whatever the method and the number of ranks."""

import numpy as np

from fockmpi.krylov.vectors import Vectors


def fix_gauge(vectors: Vectors, energies: np.ndarray, rows: np.ndarray, width: float, spare: np.ndarray) -> None:
    """Rotate each set of levels within `width` of its lowest, so that its overlaps with fixed probes are triangular.

    The diagonal of that triangle is made positive, which fixes the phases. The probes are noise with a positive
    mean, so that a vector with amplitudes of one sign comes out positive. They are built in `spare`.
    """
    first = 0
    while first < len(rows):
        last = int(np.searchsorted(energies, energies[first] + width, "right"))
        group, overlaps = rows[first:last], []
        for probe in range(last - first):
            vectors.randomise(spare, "probe", probe)
            spare += 2.0
            overlaps.append(vectors.overlaps(group, spare))
        rotation, triangle = vectors.agreed(np.linalg.qr(np.transpose(overlaps)))
        signs = np.where(triangle.diagonal().real < 0, -1, 1)
        vectors.combine((rotation * signs).T, group, group)
        first = last
