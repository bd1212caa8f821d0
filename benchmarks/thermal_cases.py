"""The benchmarks of temperature."""

from collections.abc import Callable, Iterator

from benchmarks.comparing import Row, Settings

THERMAL_CASES: dict[str, Callable[[Settings], Iterator[Row]]] = {}
