"""Run fockmpi beside SciPy, QuSpin and PySCF, and write results.json, results.md and results.png."""

import argparse
import compileall
import json
import os
import platform
import sys
import time
from importlib.metadata import distributions
from importlib.util import find_spec
from pathlib import Path

from benchmarks import report
from benchmarks.cases import CASES
from benchmarks.comparing import Settings
from benchmarks.running import Failure, best_pyscf_blas


def machine() -> dict[str, object]:
    """The hardware and the versions."""
    names = {"fockmpi", "numpy", "scipy", "numba", "quspin", "pyscf"}
    return {
        "cpu": Path("/proc/cpuinfo").read_text().partition("model name")[2].partition("\n")[0].strip("\t :"),
        "cores": len(os.sched_getaffinity(0)),
        "python": platform.python_version(),
    } | {package.name: package.version for package in distributions() if package.name.lower() in names}


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"all, or some of: {' '.join(CASES)}")
    parser.add_argument("--smoke", action="store_true", help="tiny sizes, to try the benchmarks themselves")
    parser.add_argument(
        "--skip", action="append", default=[], metavar="PEER", help="for example quspin, or matrix-free"
    )
    parser.add_argument("--rounds", type=int, default=2, help="of the cases that compare fockmpi with itself")
    parser.add_argument("--output", type=Path, help="default runs/benchmarks; its results of other cases are kept")
    options = parser.parse_args()
    if unknown := set(options.cases) - CASES.keys():
        parser.error(f"unknown cases {', '.join(sorted(unknown))}; choose from {', '.join(CASES)}")
    folder = options.output or Path("runs", "benchmarks-smoke" if options.smoke else "benchmarks")
    folder.mkdir(parents=True, exist_ok=True)
    file = folder / "results.json"
    results = json.loads(file.read_text()) if file.exists() else {"machine": {}, "cases": {}}
    results["machine"] |= machine()
    # As pip does, and has done for the peers. Otherwise Python may translate the source in every timed process.
    compileall.compile_dir(Path(find_spec("fockmpi").origin).parent, quiet=1)
    failed = []
    for name in options.cases or CASES:
        start = time.perf_counter()
        try:
            rows = list(CASES[name](Settings(options.smoke, tuple(options.skip), options.rounds)))
        except Failure as failure:
            failed.append(name)
            rows = []
            print(f"{name} failed: {failure}", file=sys.stderr)
        results["cases"][name] = (
            [row | {"title": f"(smoke size) {row['title']}"} for row in rows] if options.smoke else rows
        )
        if best_pyscf_blas.cache_info().currsize:
            results["machine"]["pyscf_blas_kernel"] = best_pyscf_blas(options.smoke)[1]
        file.write_text(json.dumps(results, indent=1) + "\n")
        print(f"{name} ({time.perf_counter() - start:.0f} s)\n\n{report.markdown(rows)}", end="", flush=True)
    rows = [row for name in CASES for row in results["cases"].get(name, [])]
    described = ", ".join(f"{key} {value}" for key, value in results["machine"].items())
    (folder / "results.md").write_text(f"{report.markdown(rows)}Measured with: {described}.\n")
    report.plot(rows, folder / "results.png")
    print(f"Results are in {folder}." + (f" These cases failed: {', '.join(failed)}." if failed else ""))
    return int(bool(failed))


sys.exit(main())
