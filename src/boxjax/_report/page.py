"""One self-contained HTML page about a fitted panel. Its size does not grow with the panel."""

import base64
import io
import warnings
from collections import Counter
from importlib import resources
from typing import NamedTuple

import numpy as np

from boxjax._analysis import diagnostics
from boxjax._api.fit import Fit, state_of
from boxjax._api.forecast import Forecast
from boxjax._api.series import SeriesFit, title_of
from boxjax._base.columnar import Array, Ints
from boxjax._base.errors import MissingExtra
from boxjax._report import fit_pictures
from boxjax._report.drawing import NEEDS_THE_EXTRA, Figure
from boxjax._report.fit_pictures import Subject

try:
    import jinja2
except ImportError:
    raise MissingExtra(NEEDS_THE_EXTRA) from None

_MOST_LISTED = 100
_MOST_FAILURES_LISTED = 25  # so that thousands of one kind do not crowd out everything else
_MOST_PICTURED = 12
_COMMONEST_ORDERS = 7
_COMMONEST_REASONS = 5
_DOTS_PER_INCH = 90
_AUTOCORRELATED = 0.01  # a Ljung-Box p-value; at 0.05 a large panel has too many false alarms


class _Warning(NamedTuple):
    column: str
    text: str
    weight: float  # in the order of attention


_WARNINGS = (
    _Warning(
        "autocorrelated", f"Residuals are autocorrelated (Ljung-Box p below {_AUTOCORRELATED})", 4
    ),
    _Warning("unconverged", "The optimiser did not converge", 3),
    _Warning("outliers", "An outlying residual", 2),
    _Warning("near_unit_root", "A root near the unit circle", 1),
    _Warning("near_cancelling", "AR and MA factors nearly cancel", 1),
    _Warning("correlated_estimates", "Highly correlated estimates", 0.5),
    _Warning("last_insignificant", "The last coefficient is insignificant", 0.25),
)


class _Entry(NamedTuple):
    """What the page says about one series."""

    row: int
    series: SeriesFit
    model: str
    ljung_box_p: str
    notes: list[str]


def render(fit: Fit, forecast: Forecast | None, title: str) -> str:
    """The page, as text.

    Args:
        fit: With its history.
        forecast: Of the same series. Without one, the pictures show the fitted values.
        title: The page's heading.
    """
    state = state_of(fit)
    has_model = state.models.has_model
    checks = diagnostics.diagnose(state.result, state.covariances(), lags=None)
    checks["autocorrelated"] = checks["ljung_box_p"] < _AUTOCORRELATED
    checks["unconverged"] = has_model & ~fit.converged

    worst_first = _in_order_of_attention(state.models.status, checks)
    failed = worst_first[~has_model[worst_first]]
    modelled = worst_first[has_model[worst_first]]
    listed = np.concatenate([failed[:_MOST_FAILURES_LISTED], modelled])[:_MOST_LISTED]
    pictures = {
        row: _pictures(Subject(state, row), forecast, checks)
        for row in modelled[:_MOST_PICTURED].tolist()
    }

    template = resources.files(__package__).joinpath("page.html").read_text("utf-8")
    return jinja2.Template(template, autoescape=True).render(
        title=title,
        model=repr(fit.model),
        total=len(fit),
        statuses=[(name, int((fit.status == name).sum())) for name in ("ok", "fallback", "failed")],
        warnings=[(warning.text, int(checks[warning.column].sum())) for warning in _WARNINGS],
        orders=_commonest_orders(fit.orders[has_model]),
        reasons=Counter(fit.reason[fit.status != "ok"].tolist()).most_common(_COMMONEST_REASONS),
        listed=[_entry(Subject(state, row), checks) for row in listed.tolist()],
        pictures=pictures,
    )


def _in_order_of_attention(status: Ints, checks: dict[str, Array]) -> Ints:
    """The rows by status, then by the weight of their warnings, then by their Ljung-Box test."""
    weight = np.sum([warning.weight * checks[warning.column] for warning in _WARNINGS], axis=0)
    p_value = np.nan_to_num(checks["ljung_box_p"], nan=1)
    return np.lexsort((p_value, -weight, -status))


def _entry(subject: Subject, checks: dict[str, Array]) -> _Entry:
    series = subject.series
    notes = [series.reason] if series.reason else []
    notes += [warning.text for warning in _WARNINGS if checks[warning.column][subject.row]]
    p_value = checks["ljung_box_p"][subject.row]
    return _Entry(
        row=subject.row,
        series=series,
        model=title_of(series),
        ljung_box_p="" if np.isnan(p_value) else f"{p_value:.3f}",
        notes=notes,
    )


def _commonest_orders(orders: Ints) -> list[tuple[str, int]]:
    counts = Counter(map(tuple, orders.tolist())).most_common(_COMMONEST_ORDERS)
    return [("({},{},{})({},{},{})".format(*six), count) for six, count in counts]


def _pictures(subject: Subject, forecast: Forecast | None, checks: dict[str, Array]) -> list[str]:
    """The series with its forecast or its fit, and its residuals if they could be tested."""
    row = subject.row
    if forecast is not None and forecast.status[row] != "failed":
        figures = [fit_pictures.forecast_fan(subject, forecast, row, Figure())]
    else:
        figures = [fit_pictures.fitted_values(subject, Figure())]
    if not np.isnan(checks["n"][row]):
        figures.append(fit_pictures.residual_checks(subject, Figure()))
    return [_png_in_base64(figure) for figure in figures]


def _png_in_base64(figure: Figure) -> str:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        # The font may lack a character of the id, which also stands above the picture as text.
        warnings.filterwarnings("ignore", "Glyph")
        figure.savefig(buffer, format="png", dpi=_DOTS_PER_INCH, metadata={"Software": None})
    return base64.b64encode(buffer.getvalue()).decode()
