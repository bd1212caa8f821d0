"""An orbital is defined only up to a phase. These choose it."""

from itertools import pairwise

import numpy as np

# An imaginary part below this fraction of the peak could not be seen, and is what a relaxation leaves.
REAL_ENOUGH = 2e-3


def most_real(orbitals: np.ndarray) -> np.ndarray:
    """Each orbital turned so that it is real if it can be, and else positive at its peak."""
    turned = []
    for orbital in orbitals:
        peak = orbital.flat[abs(orbital).argmax()]
        real = orbital * np.exp(-0.5j * np.angle((orbital**2).sum()))
        is_real = abs(real.imag).max() <= REAL_ENOUGH * abs(peak)
        turned.append(real.real if is_real else orbital * np.exp(-1j * np.angle(peak)))
    return np.array(turned)


def steady(series: np.ndarray, count: int) -> np.ndarray:
    """So many orbitals in each row, each turned to be most like itself in the row before. Real ones stay real."""
    rows = series.reshape(len(series), count, -1).copy()
    for before, now in pairwise(rows):
        overlaps = (now.conj() * before).sum(axis=1, keepdims=True)
        signs = np.where(overlaps.real < 0, -1, 1)
        now *= np.exp(1j * np.angle(overlaps)) if np.iscomplexobj(rows) else signs
    return rows.reshape(series.shape)
