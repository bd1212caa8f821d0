"""Colour scales. Each is made from all the values that share it, and white stands for nothing."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, ListedColormap, LogNorm, Normalize, TwoSlopeNorm
from matplotlib.transforms import ScaledTranslation, blended_transform_factory

UNDEFINED = "0.78"  # the grey of a masked value
_BAR_GAP, _BAR_WIDTH = 0.06, 0.09  # inches
_NOISE = 1e-6  # of the largest value
# Correlations grow without bound in the fringe of a cloud, so this share of them may lie beyond the scale.
_OUTLIERS = 0.02
_FAR_FROM_ZERO = 0.7  # of the largest value
_MOST_TICKS = 8


def _from_white() -> Colormap:
    shades = colormaps["magma_r"](np.linspace(0, 0.95, 256))[:, :3]
    ink = np.minimum(1, np.arange(256) / 24)[:, None]
    return ListedColormap(1 - ink * (1 - shades))


def _wheel() -> Colormap:
    """Hues of nearly equal lightness, so that fading alone shows the modulus. Positive is red, negative blue."""
    phase = np.linspace(-np.pi, np.pi, 256)[:, None]
    return ListedColormap([0.47, 0.38, 0.42] + np.cos(phase) * [0.42, -0.2, -0.26] + np.sin(phase) * [0.1, 0.14, -0.3])


@dataclass(frozen=True, eq=False)
class Colors:
    """With `full`, values are complex: the colour is their phase, and fades to white as they fall below that."""

    map: Colormap
    norm: Normalize
    label: str
    ticks: dict[float, str] | None = None
    extend: str = "neither"
    full: float | None = None

    @property
    def is_logarithmic(self) -> bool:
        return isinstance(self.norm, LogNorm)

    def of(self, values: np.ndarray) -> np.ndarray:
        """Red, green and blue, along a new last axis."""
        if self.full is None:
            shares = np.ma.filled(self.norm(np.clip(values, self.norm.vmin, self.norm.vmax)), np.nan)
            return self.map.with_extremes(bad=UNDEFINED)(shares)[..., :3]
        ink = np.minimum(1, abs(values) / self.full)[..., None]
        return 1 - ink * (1 - self.map(self.norm(np.angle(values)))[..., :3])

    def draw_bar(self, axes: Any) -> None:
        """To the right of a panel, and as high as it."""
        from_edge = axes.figure.dpi_scale_trans + ScaledTranslation(1, 0, axes.transAxes)
        place = blended_transform_factory(from_edge, axes.transAxes)
        own = axes.inset_axes((_BAR_GAP, 0, _BAR_WIDTH, 1), transform=place)
        bar = axes.figure.colorbar(ScalarMappable(self.norm, self.map), cax=own, label=self.label, extend=self.extend)
        if isinstance(self.norm, TwoSlopeNorm):
            own.set_yscale("linear")
        if self.ticks:
            bar.set_ticks(list(self.ticks), labels=list(self.ticks.values()))


def largest(values: np.ndarray) -> float:
    """The greatest modulus, for the end of a scale: so never 0."""
    return float(np.fmax.reduce(abs(values), axis=None, initial=0)) or 1.0


def is_signed(values: np.ndarray) -> bool:
    return bool((values < -_NOISE * largest(values)).any())


def linear(values: np.ndarray, label: str) -> Colors:
    """From zero; to both sides if negative values occur; and over their own range if all are far from zero."""
    if is_signed(values):
        return signed(values, label)
    low, high = float(np.fmin.reduce(values, axis=None)), largest(values)
    if not low > _FAR_FROM_ZERO * high:
        return Colors(_from_white(), Normalize(0, high), label)
    is_uniform = high - low < _NOISE * high
    return Colors(colormaps["viridis"], Normalize(0, 2 * high) if is_uniform else Normalize(low, high), label)


def pale(values: np.ndarray, label: str) -> Colors:
    """For moduli, and light enough to draw arrows on."""
    return Colors(ListedColormap(_from_white()(np.arange(130))), Normalize(0, largest(values)), label)


def signed(values: np.ndarray, label: str) -> Colors:
    return Colors(colormaps["RdBu_r"], Normalize(-largest(values), largest(values)), label)


def logarithmic(values: np.ndarray, label: str, floor: float) -> Colors:
    """Down to a fraction of the largest value."""
    return Colors(_from_white(), LogNorm(floor * largest(values), largest(values)), label, extend="min")


def phases(values: np.ndarray, label: str) -> Colors:
    ticks = {-np.pi: "\u2212\u03c0", 0.0: "0", np.pi: "\u03c0"}
    return Colors(_wheel(), Normalize(-np.pi, np.pi), f"phase of {label}", ticks, full=0.7 * largest(values))


def counts(values: np.ndarray, label: str) -> Colors:
    """One colour for each value that can occur, in steps of one."""
    low = min(0, values.min())
    steps = np.arange(low, max(values.max(), low + 1) + 0.5)
    shades = colormaps["RdBu_r"] if low < 0 else _from_white()
    places = np.linspace(0.1, 0.9, len(steps)) if low < 0 else np.linspace(0, 0.9, len(steps))
    ticks = {step: f"{step:g}".replace("-", "\u2212") for step in steps[:: math.ceil(len(steps) / _MOST_TICKS)]}
    return Colors(ListedColormap(shades(places)), Normalize(low - 0.5, steps[-1] + 0.5), label, ticks)


def coherence(values: np.ndarray, label: str) -> Colors:
    """Up to 1. It starts above 0 if all is nearly coherent."""
    if is_signed(values):
        return Colors(colormaps["RdBu_r"], Normalize(-1, 1), label)
    reach = _reach(values)
    low = 0.0 if reach > 0.5 else 1 - reach
    return Colors(colormaps["viridis"], Normalize(low, 1), label, extend=_beyond(values, low, math.inf))


def about_one(values: np.ndarray, label: str) -> Colors:
    """White at 1, red for bunching and blue for antibunching, which cannot go below 0."""
    reach = _reach(values)
    low, high = max(0.0, 1 - reach), 1 + reach
    return Colors(colormaps["RdBu_r"], TwoSlopeNorm(1, low, high), label, extend=_beyond(values, low, high))


def _reach(values: np.ndarray) -> float:
    """How far from 1 a scale must go."""
    distances = abs(values[np.isfinite(values)] - 1)
    if not distances.size:
        return 1.0
    bulk = np.quantile(distances, 1 - _OUTLIERS)
    return max(float(min(distances.max(), 1.5 * bulk) if bulk > _NOISE else distances.max()), 1e-4)


def _beyond(values: np.ndarray, low: float, high: float) -> str:
    """The ends of a colour bar that get a tip, because values lie past them."""
    below, above = (values < low - _NOISE).any(), (values > high + _NOISE).any()
    return "both" if below and above else "min" if below else "max" if above else "neither"
