"""Clocks, memory readings and test vectors, the same for every program."""

import ctypes
import gc
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

SECONDS = 3.0  # for the repeats of one timing
_CHUNK = 1 << 14


def timed(function: Callable[[], Any]) -> tuple[Any, float]:
    """The result, and the seconds that it took."""
    start = time.perf_counter()
    return function(), time.perf_counter() - start


def best_time(
    function: Callable[[], Any], slowest: Callable[[float], float] = float, seconds: float | None = None
) -> float:
    """The shortest of the calls that fit in the time: at least three, unless they are very slow.

    Under MPI, `slowest` is the maximum over ranks, so that all of them repeat equally often.
    """
    seconds = SECONDS if seconds is None else seconds
    times: list[float] = []
    while not times or sum(times) < (seconds if len(times) >= 3 else 3 * seconds):
        times.append(slowest(timed(function)[1]))
    return min(times)


def memory(name: str = "VmHWM") -> int:
    """Bytes that this process has resident (VmRSS), or had at most (VmHWM)."""
    return 1024 * int(Path("/proc/self/status").read_text().partition(f"{name}:")[2].split()[0])


def share() -> int:
    """Bytes that this process has resident beside files, with its fair part of those that others map too."""
    text = Path("/proc/self/smaps_rollup").read_text()
    return 1024 * sum(int(text.partition(name)[2].split()[0]) for name in ("Pss_Anon:", "Pss_Shmem:"))


def forget_peak() -> int:
    """Start the peak again from what is resident now, where Linux allows it. Returns what is resident."""
    gc.collect()
    with suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)  # freed memory that stayed resident would hide a new allocation
    with suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")
    return memory("VmRSS")


def warm_memory(size: int) -> None:
    """Touch so many bytes and free them, leaving no mark on the peak.

    A virtual machine may take seconds for each GB that it has not used of late, and timings would depend on that.
    """
    np.ones(size, np.uint8)
    forget_peak()


def _noise(start: int, length: int, stream: int) -> Iterator[tuple[slice, np.ndarray]]:
    """Numbers in [-1, 1) that depend only on their address, in pieces too small to show in a memory reading."""
    for first in range(0, length, _CHUNK):
        mixed = np.arange(start + first, start + min(length, first + _CHUNK), dtype=np.uint64) + (stream << 48)
        for _ in range(2):
            mixed *= np.uint64(0x9E3779B97F4A7C15)
            mixed ^= mixed >> np.uint64(29)
        yield slice(first, first + _CHUNK), mixed.view(np.int64) / 2.0**63


def vectors(kind: str, length: int, start: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """A slice of the "real" or "complex" input vector, and room for the output."""
    x = np.empty(length, complex if kind == "complex" else float)
    reals = x.view(float)
    for part, numbers in _noise(start * x.itemsize // 8, len(reals), 0):
        reals[part] = numbers
    return x, np.ones_like(x)


def digest(y: np.ndarray, start: int = 0) -> np.ndarray:
    """Projections on four random vectors, which a change in any one entry would move. Those of slices add up."""
    reals, start = np.ascontiguousarray(y).reshape(-1).view(float), start * y.itemsize // 8
    return np.array([sum(reals[part] @ w for part, w in _noise(start, len(reals), i)) for i in range(1, 5)], float)


def gemm_rate(size: int = 1500) -> float:
    """Floating-point operations a second in a large DGEMM."""
    a, b, c = np.ones((3, size, size))
    return 2 * size**3 / best_time(lambda: np.matmul(a, b, out=c), seconds=SECONDS / 3)
