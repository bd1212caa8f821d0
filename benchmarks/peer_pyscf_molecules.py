"""PySCF's lowest singlet of a molecule, and the files that both programs read."""

from dataclasses import replace
from importlib import import_module

import numpy as np
from pyscf import gto, mcscf
from pyscf.tools import fcidump

from benchmarks import meters
from benchmarks.molecule_cases import WARM_BYTES, active_space
from benchmarks.tasks import MOLECULE_RESIDUAL, Result, Task


def singlet_files(task: Task) -> list[float]:
    """The case's FCIDUMP, and one of the smoke size, with which a program warms up."""
    active = active_space(task)
    field = gto.M(atom=active.atoms, basis=active.basis, symmetry=active.group or False, verbose=0).RHF().run()
    labels = np.array(field.get_orbsym()) if active.group else np.zeros(len(field.mo_energy), int)
    for file, size in (task.file, active), (f"{task.file}.small", active_space(replace(task, smoke=True))):
        casci = mcscf.CASCI(field, size.orbitals, size.electrons)
        (h, core), own = casci.get_h1eff(), labels[casci.ncore :][: size.orbitals].tolist()
        fcidump.from_integrals(file, h, casci.get_h2eff(), size.orbitals, size.electrons, nuc=core, orbsym=own)
    return [field.e_tot]


def _singlet(file: str, variant: str) -> tuple[float, float]:
    data, solver = fcidump.read(file, molpro_orbsym=False, verbose=False), import_module(f"pyscf.fci.{variant}").FCI()
    solver.conv_tol, solver.max_memory, solver.verbose = MOLECULE_RESIDUAL**2, 16_000, 0
    if variant.endswith("symm"):
        solver.orbsym, solver.wfnsym = np.array(data["ORBSYM"]), 0
    integrals = data["H1"], data["H2"], data["NORB"], data["NELEC"]
    energy, seconds = meters.timed(lambda: solver.kernel(*integrals, ecore=data["ECORE"])[0])
    if not solver.converged:
        raise RuntimeError("PySCF has not converged")
    return energy, seconds


def singlet_energy(task: Task) -> Result:
    """The time is that of the solver alone."""
    _singlet(f"{task.file}.small", task.variant)
    meters.warm_memory(0 if task.smoke else WARM_BYTES)
    energy, seconds = _singlet(task.file, task.variant)
    return {"whole": {"seconds": seconds, "check": [energy]}}
