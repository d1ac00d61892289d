"""One self-contained HTML page about a fitted panel. Its size does not grow with the panel."""

import base64
import io
import warnings
from collections import Counter
from collections.abc import Callable
from importlib import resources
from typing import Any

import jinja2
import numpy as np

from boxjax import plot
from boxjax._analysis import diagnostics
from boxjax._api.fit import Fit
from boxjax._api.forecast import Forecast
from boxjax._api.series import SeriesFit
from boxjax._base.columnar import Array
from boxjax._report.drawing import Figure

_LISTED, _PICTURED = 100, 12
_WARNINGS = {  # each with its weight in the order of attention
    "autocorrelated": ("Residuals are autocorrelated (Ljung-Box p below 0.01)", 4),
    "unconverged": ("The optimiser did not converge", 3),
    "outliers": ("An outlying residual", 2),
    "near_unit_root": ("A root near the unit circle", 1),
    "near_cancelling": ("AR and MA factors nearly cancel", 1),
    "correlated_estimates": ("Highly correlated estimates", 0.5),
    "last_insignificant": ("The last coefficient is insignificant", 0.25),
}


def render(fit: Fit, forecast: Forecast | None, title: str) -> str:
    found = diagnostics.diagnose(fit._fitted, fit._covariances(), None)
    status = fit.status
    found["autocorrelated"] = found["ljung_box_p"] < 0.01
    found["unconverged"] = ~fit.converged & (status != "failed")
    score = np.sum([weight * found[name] for name, (_, weight) in _WARNINGS.items()], axis=0)
    order = np.lexsort((np.nan_to_num(found["ljung_box_p"], nan=1), -score, -fit._models.status))
    pictured = order[status[order] != "failed"][:_PICTURED]
    # So that thousands of failures of one kind do not crowd out everything else.
    listed = np.concatenate(
        [order[status[order] == "failed"][: _LISTED // 4], order[status[order] != "failed"]]
    )

    def entry(row: int) -> dict[str, Any]:
        one = SeriesFit(fit, row)
        notes = [text for name, (text, _) in _WARNINGS.items() if found[name][row]]
        return {
            "row": row,
            "one": one,
            "model": one._title(),
            "p": "" if np.isnan(p := found["ljung_box_p"][row]) else f"{p:.3f}",
            "notes": [one.reason] * bool(one.reason) + notes,
            "pictured": row in pictured,
        }

    def pictures(row: int) -> list[str]:
        name, drawn = fit.ids[row], []
        if forecast is not None and forecast.status[row] != "failed":
            drawn.append(_png(lambda figure: plot.forecast(fit, forecast, name, figure=figure)))
        else:
            drawn.append(_png(lambda figure: plot.fitted(fit, name, figure=figure)))
        if not np.isnan(found["n"][row]):
            drawn.append(_png(lambda figure: plot.residuals(fit, name, figure=figure)))
        return drawn

    source = resources.files(__package__).joinpath("page.html").read_text("utf-8")
    return jinja2.Template(source, autoescape=True).render(
        title=title,
        model=repr(fit.model),
        total=len(fit),
        statuses=[(name, int((status == name).sum())) for name in ("ok", "fallback", "failed")],
        warnings=[(text, int(found[name].sum())) for name, (text, _) in _WARNINGS.items()],
        orders=_commonest_orders(fit.orders[status != "failed"]),
        reasons=Counter(fit.reason[status != "ok"].tolist()).most_common(5),
        listed=[entry(row) for row in listed[:_LISTED].tolist()],
        pictured=[entry(row) | {"pictures": pictures(row)} for row in pictured.tolist()],
    )


def _commonest_orders(orders: Array) -> list[tuple[str, int]]:
    counts = Counter(map(tuple, orders.tolist())).most_common(7)
    return [("({},{},{})({},{},{})".format(*key), count) for key, count in counts]


def _png(drawing: Callable[[Figure], Figure]) -> str:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the id also stands above, as text
        drawing(Figure()).savefig(buffer, format="png", dpi=90, metadata={"Software": None})
    return base64.b64encode(buffer.getvalue()).decode()
