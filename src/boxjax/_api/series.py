"""One series of a fit."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from boxjax._api import coefficients
from boxjax._base.columnar import Array, Ragged
from boxjax._base.errors import UsageError
from boxjax._data.panel import plain

if TYPE_CHECKING:
    from boxjax._api.fit import Fit


class SeriesFit:
    """One series of a `Fit`, with the same attributes as single values. Made by ``fit[id]``."""

    def __init__(self, fit: "Fit", row: int) -> None:
        self._fit, self._row = fit, row
        self._best = fit._best.take(np.array([row]))
        self.id: Any = plain(fit.ids[row])
        self.status: str = fit.status[row]
        self.reason: str = fit.reason[row]
        self.orders: tuple[int, ...] = tuple(fit.orders[row].tolist())
        self.period = int(fit.period[row])
        self.box_cox = float(fit.box_cox[row])
        self.nobs = int(fit.nobs[row])
        self.loglik = float(fit.loglik[row])
        self.sigma2 = float(fit.sigma2[row])
        self.aic = float(fit.aic[row])
        self.aicc = float(fit.aicc[row])
        self.bic = float(fit.bic[row])
        self.converged = bool(fit.converged[row])

    @cached_property
    def coef(self) -> dict[str, float]:
        """The estimates by name: ``ar1``, ``ma1``, ``sar1``, ``sma1``, ``mean``, ``drift``, ..."""
        _, names, values = coefficients.estimates(self._best, self._fit._models.terms)
        return dict(zip(names.tolist(), values.tolist(), strict=True))

    @cached_property
    def _table(self) -> dict[str, Array]:
        covariance = self._fit._covariances(np.array([self._row]))
        return coefficients.table(self._best, self._fit._models.terms, covariance, 95)[1]

    @property
    def se(self) -> dict[str, float]:
        """Their standard errors, from the observed information; NaN where that is singular."""
        return dict(zip(self.coef, self._table["se"].tolist(), strict=True))

    @property
    def fitted(self) -> Array:
        """One-step predictions on the scale of the data; NaN where lost to differencing."""
        return self._history(self._fit._fitted.fitted)

    @property
    def residuals(self) -> Array:
        """One-step prediction errors, on the transformed scale if there is one; NaN at gaps."""
        return self._history(self._fit._fitted.residuals)

    @property
    def standardized_residuals(self) -> Array:
        """The residuals over their own standard deviations, which are larger at the start."""
        with np.errstate(all="ignore"):
            return self.residuals / np.sqrt(
                self.sigma2 * self._history(self._fit._fitted.variances)
            )

    def _history(self, rows: Ragged | None) -> Array:
        if rows is None:
            raise UsageError(
                "This fit holds the models without their history. Fit the data again, with its "
                "details, to get fitted values and residuals."
            )
        return rows[self._row].copy()

    def _title(self) -> str:
        if self.status == "failed":
            return "no model"
        title = "ARIMA({},{},{})".format(*self.orders[:3])
        if any(self.orders[3:]):
            title += "({},{},{})[{}]".format(*self.orders[3:], self.period)
        return title + "".join(f" with {name}" for name in ("mean", "drift") if name in self.coef)

    def __repr__(self) -> str:
        return f"<SeriesFit {self.id!r}: {self._title()}, {self.status}>"

    def summary(self) -> str:
        """The model, its coefficients and its measures of fit, as text to print."""
        lines = [f"Series {self.id!r}: {self._title()}"]
        lines.append(f"Status: {self.status}" + (f" ({self.reason})" if self.reason else ""))
        if self.status == "failed":
            return "\n".join(lines)
        if not np.isnan(self.box_cox):
            lines.append(f"Box-Cox power: {self.box_cox:g}")
        if not self.converged:
            lines.append("The optimiser did not converge.")
        if self.coef:
            names = [name if name.isprintable() else repr(name) for name in self.coef]
            width = max(len(name) for name in names)
            lines += ["", f"{'':{width}} {'estimate':>12} {'se':>12} {'z':>8} {'p':>7}"]
            columns = (self._table[name] for name in ("estimate", "se", "z", "p"))
            for name, estimate, se, z, p in zip(names, *columns, strict=True):
                lines.append(f"{name:{width}} {estimate:12.5g} {se:12.5g} {z:8.2f} {p:7.4f}")
        lines += [
            "",
            f"sigma2 {self.sigma2:.5g}   log-likelihood {self.loglik:.3f}   n {self.nobs}",
            f"AIC {self.aic:.2f}   AICc {self.aicc:.2f}   BIC {self.bic:.2f}",
        ]
        return "\n".join(lines)
