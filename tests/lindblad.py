"""Dense twins of evolution with loss: one quantum trajectory, and the Lindblad equation itself."""

import hashlib

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.optimize import brentq


def random_numbers(seed, number):
    """By the rule that the manual states."""
    digest = hashlib.sha256(" ".join(map(str, [*np.atleast_1d(seed), number])).encode()).hexdigest()
    return [(int(digest[first : first + 13], 16) + 0.5) / 2**52 for first in (0, 16)]


def solution(matrix, start, first, last):
    """psi(t) between two times, under a matrix or a function of time that gives one."""
    if not callable(matrix):
        return lambda t: expm(-1j * (t - first) * matrix) @ start
    options = {"method": "DOP853", "rtol": 1e-13, "atol": 1e-14, "dense_output": True}
    return solve_ivp(lambda t, y: -1j * matrix(t) @ y, (first, last), start.astype(complex), **options).sol


def _at(matrix, time):
    return matrix(time) if callable(matrix) else matrix


def trajectory(model, start, times, seed, place=None):
    """The `(place, vector)` at each time, and the `(time, which)` of each jump.

    `model(place)` gives H, and for each jump its matrix with the place that it leads to. Matrices may depend on time.
    """
    now, vector, results, record = times[0], start / np.linalg.norm(start), [], []
    while True:
        H, jumps = model(place)
        wait, choice = random_numbers(seed, len(record))

        def effective(t, H=H, jumps=jumps):
            return _at(H, t) - 0.5j * sum(_at(L, t).conj().T @ _at(L, t) for L, _ in jumps)

        is_driven = callable(H) or any(callable(L) for L, _ in jumps)
        psi = solution(effective if is_driven else effective(0), vector, now, times[-1])

        def excess(t, psi=psi, wait=wait):
            return np.linalg.norm(psi(t)) ** 2 - wait

        now = brentq(excess, now, times[-1], xtol=1e-14) if excess(times[-1]) < 0 else np.inf
        results += [(place, psi(t) / np.linalg.norm(psi(t))) for t in times[len(results) :] if t < now]
        if now == np.inf:
            return results, record
        images = [_at(L, now) @ psi(now) for L, _ in jumps]
        weights = np.cumsum([np.linalg.norm(image) ** 2 for image in images])
        which = int(np.argmax(weights >= choice * weights[-1]))
        vector, place = images[which] / np.linalg.norm(images[which]), jumps[which][1]
        record.append((now, which))


def in_one_space(H, jumps):
    """The `model` of matrices that all act on one space."""
    return lambda _: (H, [(L, None) for L in jumps])


def density_matrices(H, jumps, start, times):
    """The solution of the Lindblad equation at each time."""

    def slope(_, flat):
        rho = flat.reshape(H.shape)
        change = -1j * (H @ rho - rho @ H)
        for L in jumps:
            change += L @ rho @ L.conj().T - (L.conj().T @ L @ rho + rho @ L.conj().T @ L) / 2
        return change.ravel()

    first = np.outer(start, start.conj()).astype(complex).ravel()
    found = solve_ivp(slope, (times[0], times[-1]), first, "DOP853", times, rtol=1e-10, atol=1e-12)
    return found.y.T.reshape(len(times), *H.shape)


def assert_same_jumps(found, expected, tolerance=1e-8):
    assert [which for _, which in found] == [which for _, which in expected]
    np.testing.assert_allclose([time for time, _ in found], [time for time, _ in expected], rtol=0, atol=tolerance)
