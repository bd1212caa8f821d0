"""The time that a CASSCF of PySCF spends in its FCI solver. One run is `python -m benchmarks.casscf_case`."""

import inspect
import json
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from functools import wraps
from importlib import import_module
from pathlib import Path
from typing import Any

from benchmarks import meters
from benchmarks.comparing import Row, Settings, is_present
from benchmarks.running import best_pyscf_blas, launch, require_agreement

PEERS = "PySCF direct_spin0_symm", "PySCF direct_spin1_symm"
SIZE, SMOKE_SIZE = 12, 6
CONV_TOL = 1e-8  # that of the solver which CASSCF makes for itself


def casscf(settings: Settings) -> Iterator[Row]:
    size = SMOKE_SIZE if settings.smoke else SIZE
    _run("fockmpi", size, settings)  # fills the compile cache
    peers = [peer for peer in PEERS if is_present(peer, settings)]
    programs = {program: _run(program, size, settings) for program in ("fockmpi", *peers)}
    require_agreement({program: {"whole": readings} for program, readings in programs.items()}, 1e-8)
    yield {
        "title": f"FCI part of a CASSCF: ethylene in 6-31G, {size} in {size}, D2h",
        "dimension": programs["fockmpi"]["dimension"],
        "programs": programs,
        "peer": min(peers, key=lambda peer: programs[peer]["seconds"], default=None),
        "target": 2,
        "aim": 4,
    }


def _run(program: str, size: int, settings: Settings) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "result.json")
        launch(["-m", "benchmarks.casscf_case", program, str(size), str(output)], **best_pyscf_blas(settings.smoke)[0])
        return json.loads(output.read_text())


class Stopwatch:
    """The seconds and the calls of each method of a class, but for those that another of its methods has called."""

    def __init__(self, kind: type) -> None:
        self.seconds, self.calls, self._depth = Counter[str](), Counter[str](), 0
        methods = inspect.getmembers(kind, inspect.isfunction)
        timed = {name: self._timed(name, method) for name, method in methods if name == "__init__" or name[0] != "_"}
        self.kind = type(kind.__name__, (kind,), timed)

    def _timed(self, name: str, method: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(method)
        def timed(*arguments: Any, **options: Any) -> Any:
            self._depth, start = self._depth + 1, time.perf_counter()
            try:
                return method(*arguments, **options)
            finally:
                self._depth -= 1
                if not self._depth:
                    self.seconds[name] += time.perf_counter() - start
                    self.calls[name] += 1

        return timed


def main(program: str, size: str, output: str) -> None:
    from pyscf import fci, gto, mcscf

    atoms = [("C", (0, 0, z)) for z in (-0.6695, 0.6695)]
    atoms += [("H", (0, y, z)) for y in (-0.9289, 0.9289) for z in (-1.2321, 1.2321)]
    molecule = gto.M(atom=atoms, basis="6-31g", symmetry=True, verbose=0)
    calculation = mcscf.CASSCF(molecule.RHF().run(), int(size), int(size))
    home = import_module("fockmpi" if program == "fockmpi" else f"pyscf.fci.{program.split()[1]}")
    watch = Stopwatch(home.FCISolver)
    calculation.fcisolver = solver = watch.kind(molecule).set(conv_tol=CONV_TOL)
    _, whole = meters.timed(calculation.kernel)
    if not calculation.converged:
        raise RuntimeError("the CASSCF has not converged")
    allowed = fci.direct_spin1_symm.sym_allowed_indices(calculation.nelecas, solver.orbsym, solver.wfnsym)
    readings = {"seconds": watch.seconds.total(), "whole_seconds": whole, "peak_bytes": meters.memory()}
    readings |= {"check": [calculation.e_tot], "dimension": sum(map(len, allowed))}
    Path(output).write_text(json.dumps(readings | {"seconds_by_method": watch.seconds, "calls": watch.calls}))


if __name__ == "__main__":
    main(*sys.argv[1:])
