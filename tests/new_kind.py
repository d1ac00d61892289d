"""A kind of term that boxjax does not have. Nothing outside this file knows of it."""

from dataclasses import dataclass

import numpy as np

from boxjax._model.terms import TermKind


@dataclass(frozen=True)
class MonthlyBonus(TermKind):
    """An effect on one day of every month. Each series has its own day, which is the parameter."""

    label = "monthly_bonus"
    prefix: str = "bonus"

    def name(self, parameter):
        return f"{self.prefix}_on_{parameter}"

    def columns(self, parameters, window):
        return days_of_the_month(window) == parameters[:, None]

    def proposed(self, values, window):
        highest = np.nan_to_num(values, nan=-np.inf).argmax(axis=1)
        return np.take_along_axis(days_of_the_month(window), highest[:, None], axis=1)

    def accepts(self, parameters):
        return (parameters >= 1) & (parameters <= 31)


def days_of_the_month(window):
    days = window.dates().astype("M8[D]")
    return (days - days.astype("M8[M]")).astype(int) + 1
