"""QuSpin on Hubbard models: real matrices, no checks, and its faster (general) bases, which have fockmpi's order."""

from collections import deque
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from quspin.basis import boson_basis_general, spinful_fermion_basis_general
from quspin.operators import hamiltonian, quantum_LinearOperator
from quspin.tools.evolution import expm_multiply_parallel
from scipy.sparse import csr_matrix

from benchmarks import meters
from benchmarks.listed import listed_matrix
from benchmarks.models import Model
from benchmarks.systems import System
from benchmarks.tasks import DRIVEN_TIMES, QUENCH_TIMES, RESIDUAL, Result, Task, drive, driven_result

UNCHECKED = {"check_symm": False, "check_herm": False, "check_pcon": False}


def _couplings(matrix: np.ndarray) -> list[list[Any]]:
    return [[matrix[i, j], i, j] for i, j in np.argwhere(matrix).tolist()]


def _operator(system: System | Model, stored: bool = True, file: str = "") -> Any:
    if isinstance(system, Model):  # QuSpin has no basis for some of these, so it gets the matrix ready made
        return hamiltonian([csr_matrix(listed_matrix(system, file))], [], dtype=np.float64, copy=False, **UNCHECKED)
    first, hops = system.species[0], _couplings(system.tensors[0,])
    if first.fermionic:
        basis = spinful_fermion_basis_general(first.modes, Nf=(first.count, system.species[1].count))
        terms = [["+-|", hops], ["|+-", hops], ["n|n", _couplings(system.density[0, 1])]]
    else:
        basis = boson_basis_general(first.modes, Nb=first.count, sps=first.cap + 1)
        V = system.density[0, 0] / 2
        terms = [["+-", hops], ["nn", _couplings(V)], ["n", [[-V[i, i], i] for i in range(len(V))]]]
    options = {"basis": basis, "dtype": np.float64, **UNCHECKED}
    return hamiltonian(terms, [], **options) if stored else quantum_LinearOperator(terms, **options)


def product(task: Task) -> Result:
    _products(replace(task, smoke=True, file=""), 0.0)  # QuSpin compiles some functions at their first call
    return _products(task, meters.SECONDS)


def _products(task: Task, seconds: float) -> Result:
    stored = task.variant == "stored"
    H, setup = meters.timed(lambda: _operator(task.load(), stored, task.file))
    results = {}
    for kind in task.vectors if stored else task.vectors[:1]:  # a matrix-free product takes most of a minute
        x, y = meters.vectors(kind, H.shape[0])
        multiply = partial(H.dot, x, check=False, out=y) if stored else partial(H.dot, x, out=y)
        results[kind] = {"seconds": meters.best_time(multiply, seconds=seconds), "setup_seconds": setup}
        results[kind]["check"] = meters.digest(y).tolist()
    return results


def ground_state(task: Task) -> Any:
    H = _operator(task.load())
    # ARPACK's tolerance is relative to the energy, which is a little less than 1 a site.
    return H.eigsh(k=1, which="SA", tol=RESIDUAL / H.basis.N)[0]


def quench(task: Task) -> Any:
    H = _operator(task.load())
    return returns(H, H.basis.index("1" * H.basis.N))


def returns(H: Any, start: int) -> Any:
    """The amplitude to be in one basis state again, at each time of a quench."""
    state, work = np.zeros(H.Ns, complex), np.zeros(2 * H.Ns, complex)
    state[start] = 1
    step = expm_multiply_parallel(H.tocsr(), a=-1j * QUENCH_TIMES[1], dtype=np.complex128)
    return [1, *(step.dot(state, work_array=work, overwrite_v=True)[start] for _ in QUENCH_TIMES[1:])]


def driven(task: Task) -> Result:
    """`evolve` with its default, DOP853. The symmetric variant uses the ring's translations and reflection."""
    sites = np.arange(task.load().species[0].modes)
    count, hops = len(sites), [[-1.0, i, j] for i in sites for j in (sites[i - 1], sites[(i + 1) % len(sites)])]
    blocks = {"kblock": (np.roll(sites, 1), 0), "pblock": (sites[::-1], 0)} if task.variant == "symmetric" else {}

    def build() -> Any:
        basis = boson_basis_general(count, Nb=count, **blocks)
        static = [["+-", hops], ["nn", [[1.0, i, i] for i in sites]], ["n", [[-1.0, i] for i in sites]]]
        dynamic = [["nn", [[0.5, i, i] for i in sites], drive, []], ["n", [[-0.5, i] for i in sites], drive, []]]
        return hamiltonian(static, dynamic, basis=basis, dtype=np.float64, **UNCHECKED)

    H, setup = meters.timed(build)
    start = np.zeros(H.Ns, complex)
    start[H.basis.index("1" * count)] = 1
    accuracy = {"rtol": task.tolerance, "atol": task.tolerance / H.Ns**0.5}
    last, seconds = meters.timed(lambda: deque(H.evolve(start, 0.0, DRIVEN_TIMES, iterate=True, **accuracy), 1)[0])
    if blocks:
        last = H.basis.project_from(last, sparse=False, pcon=True)
    return driven_result(task, last, seconds, setup)
