"""The kinds of regression term that boxjax has."""

from dataclasses import dataclass

import numpy as np

from boxjax._base import checks as check
from boxjax._base import limits
from boxjax._base.columnar import Bools, Floats, Ints
from boxjax._data.regressor_names import checked_names
from boxjax._model.terms import TermKind, Window


@dataclass(frozen=True)
class Mean(TermKind):
    label = "mean"
    is_missed_when_dropped = False

    def name(self, parameter: int) -> str:
        return "mean"

    def columns(self, parameters: Ints, window: Window) -> Floats:
        return np.broadcast_to(1.0, (len(parameters), window.steps))

    def accepts(self, parameters: Ints) -> Bools:
        return parameters == 0


@dataclass(frozen=True)
class Drift(TermKind):
    """The time, counted from 1."""

    label = "drift"
    is_missed_when_dropped = False

    def name(self, parameter: int) -> str:
        return "drift"

    def columns(self, parameters: Ints, window: Window) -> Floats:
        return window.times() + 1

    def accepts(self, parameters: Ints) -> Bools:
        return parameters == 0


@dataclass(frozen=True)
class Regressor(TermKind):
    """The user's own columns. The parameter is a place among ``names``."""

    label = "regressor"
    names: tuple[str, ...]

    def __post_init__(self) -> None:
        are_names = isinstance(self.names, tuple) and all(isinstance(x, str) for x in self.names)
        check.require(are_names, "the regressors' names must be a list of text")
        checked_names(self.names)

    def name(self, parameter: int) -> str:
        return self.names[parameter]

    def columns(self, parameters: Ints, window: Window) -> Floats:
        return window.regressor(parameters)

    def common(self) -> Ints:
        return np.arange(len(self.names))

    def accepts(self, parameters: Ints) -> Bools:
        return (parameters >= 0) & (parameters < len(self.names))


@dataclass(frozen=True)
class Fourier(TermKind):
    """Waves of one period. The parameters count them: sin1, cos1, sin2, cos2, ..."""

    label = "fourier"
    is_missed_when_dropped = False  # a seasonal difference removes them, and does their work
    period: float
    pairs: int | None  # None leaves it to an automatic model

    #: The most pairs that an automatic model chooses from.
    MOST_CHOSEN = 16

    def __post_init__(self) -> None:
        check.number("A Fourier period", self.period, 2, limits.LENGTH)
        if self.pairs is not None:
            most = min(int(self.period // 2), limits.HARMONICS)
            check.whole(f"The Fourier pairs for {self.period:g}", self.pairs, 1, most)

    @staticmethod
    def harmonic(parameters: Ints) -> Ints:
        """How many cycles each wave makes in one period."""
        return parameters // 2 + 1

    @staticmethod
    def is_cosine(parameters: Ints) -> Bools:
        return parameters % 2 == 1

    @staticmethod
    def parameter(harmonic: Ints, is_cosine: Bools) -> Ints:
        return 2 * (harmonic - 1) + is_cosine

    def name(self, parameter: int) -> str:
        wave = np.array(parameter)
        function = "cos" if self.is_cosine(wave) else "sin"
        return f"{function}{self.harmonic(wave)}_{self.period:.10g}"

    def columns(self, parameters: Ints, window: Window) -> Floats:
        columns = np.empty((len(parameters), window.steps))
        first = window.first
        for parameter in np.unique(parameters):
            rows = np.flatnonzero(parameters == parameter)
            # Most series start at the same time, and sines are slow, so each is computed once.
            firsts, which = np.unique(first[rows], return_inverse=True)
            times = firsts[:, None] + np.arange(1, window.steps + 1)
            angles = 2 * np.pi * (self.harmonic(parameter) * times % self.period) / self.period
            columns[rows] = (np.cos(angles) if self.is_cosine(parameter) else np.sin(angles))[which]
        return columns

    def common(self) -> Ints:
        pairs = self.pairs or min(int(self.period // 2), self.MOST_CHOSEN)
        waves = np.arange(2 * pairs)
        # With two steps to a cycle, the sine is zero at every observation.
        vanishes = ~self.is_cosine(waves) & (2 * self.harmonic(waves) == self.period)
        return waves[~vanishes]

    def accepts(self, parameters: Ints) -> Bools:
        return (parameters >= 0) & (parameters < 2 * limits.HARMONICS)
