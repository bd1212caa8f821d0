"""Compiles kernels on first use, and keeps them under the processor, the versions and the source that they need."""

import hashlib
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import llvmlite.binding
import numba
import numpy as np
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import overload

from fockmpi.kernels.cache import KernelCache
from fockmpi.parallel.signals import deferring

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered and fused, but NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": {"contract", "reassoc", "nsz"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "_nrt": False,  # kernels allocate nothing, so they need no reference counts
}

# Numba compiles a function again for each literal that is passed to it. These are not literals.
ZERO: Any = np.int64(0)
TRUE: Any = np.True_


@cache
def cpu_features() -> str:
    """The instruction sets that kernels are compiled for."""
    chosen = numba.config.CPU_FEATURES
    return chosen if chosen is not None else llvmlite.binding.get_host_cpu_features().flatten()


@cache
def _source_digest(path: Path) -> str:
    """A digest of a module and of every kernel module that it imports."""
    source = path.read_bytes()
    digest = hashlib.sha256(source)
    imports = b"\n".join(line for line in source.splitlines() if line.startswith(b"from fockmpi.kernels."))
    for line in imports.decode().splitlines():
        name = line.split()[1].rpartition(".")[2]
        digest.update(_source_digest(Path(__file__).with_name(f"{name}.py")).encode())
    return digest.hexdigest()


def kernel(function: F) -> F:
    """Compile a function that Python calls. It should only ever see one set of argument types."""
    versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
    identity = cpu_features(), versions, _source_digest(Path(function.__code__.co_filename))
    dispatcher = numba.njit(**_OPTIONS)(function)
    dispatcher._cache = kept = KernelCache(function, identity)
    load_or_compile = dispatcher.compile

    def compile_and_unlock(signature: Any) -> Any:
        with global_compiler_lock, deferring(), kept.locks:
            return load_or_compile(signature)

    dispatcher.compile = compile_and_unlock
    return dispatcher


class Repeated:
    """A kernel for one call site, whose arguments always have the same types.

    Numba takes longer to work out the types of a few named tuples than a small kernel takes to run.
    """

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher, self._entry = dispatcher, None

    def __call__(self, *arguments: Any) -> Any:
        if self._entry is None:
            self._entry = self._dispatcher.compile(tuple(map(numba.typeof, arguments)))
        return self._entry(*arguments)  # type: ignore[misc]


def inline(function: F) -> F:
    """Compile a function that only kernels call; LLVM merges it into them."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


def routine(function: F) -> F:
    """Compile a function that only kernels call, and that is large enough to stay a call."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def by_first_argument(versions: dict[type, Any]) -> Callable[..., Any]:
    """One name for several compiled functions. The class of a call's first argument, a named tuple, picks one."""

    def name(*arguments: Any) -> Any:
        raise NotImplementedError("only kernels can call this")

    @overload(name, jit_options={**_OPTIONS, "forceinline": True}, strict=False)
    def pick(*arguments: Any) -> Any:
        version = versions[arguments[0].instance_class]
        return lambda *arguments: version(*arguments)

    return name
