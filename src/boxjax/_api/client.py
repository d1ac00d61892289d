"""The library's verbs, run on a service."""

import os
import queue
import re
import threading
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, Self

import grpc
import numpy as np

from boxjax._api.backtest import Backtest
from boxjax._api.fit import Fit, checked_fit
from boxjax._api.forecast import Forecast
from boxjax._base import checks as check
from boxjax._base.errors import UsageError
from boxjax._base.progress import progress_bar
from boxjax._client import calls
from boxjax._client.transport import Policy, Transport
from boxjax._data.inputs import reading_from, to_panel
from boxjax._data.regressors import future_regressors, require_some_future
from boxjax._model.requests import Outlook, Rolling, backtest_outlook, check_suits
from boxjax._model.specs import Model, checked_model

File = str | os.PathLike[str]

IN_FLIGHT = 32  # items of an endless input


class Client:
    """A connection to one or more replicas of ``boxjax serve``. Threads may share it.

    It takes the same data and gives the same results as the library, and raises the errors of
    `boxjax.errors`. After a lost connection it sends again only what is unanswered.

    Args:
        address: ``host:port``; or several, as a list or with commas, to spread the work over.
        token: A bearer token; by default ``BOXJAX_TOKEN``.
        tls: Use TLS with the system's root certificates.
        ca: Use TLS, and trust the certificates in this PEM file.
        cert, key: PEM files of this client's own certificate, for mutual TLS.
        timeout: Seconds that a whole call may take.
        retry_for: Seconds for which to retry while no replica answers. A client that has never
            had an answer gives up after 3 at most.
        streams: Streams for each address; more than one if it stands for several replicas.
    """

    def __init__(
        self,
        address: str | Sequence[str] = "localhost:50051",
        *,
        token: str | None = None,
        tls: bool = False,
        ca: File | None = None,
        cert: File | None = None,
        key: File | None = None,
        timeout: float | None = None,
        retry_for: float = 60,
        streams: int = 1,
    ) -> None:
        addresses = address.split(",") if isinstance(address, str) else address
        if not (isinstance(addresses, Sequence) and addresses) or not all(
            isinstance(x, str) and x.strip() for x in addresses
        ):
            raise UsageError(
                f"address must be like 'localhost:50051', or a list of such, not {address!r}."
            )
        if (cert is None) != (key is None):
            raise UsageError("Mutual TLS needs both cert and key.")
        token = (os.environ.get("BOXJAX_TOKEN", "") if token is None else token).strip()
        if not re.fullmatch(r"[!-~]*", token):
            raise UsageError("The token must be printable ASCII with no spaces.")
        pems = [None if path is None else Path(path).read_bytes() for path in (ca, key, cert)]
        credentials = grpc.ssl_channel_credentials(*pems) if tls or ca or cert else None
        policy = Policy(
            token,
            None if timeout is None else check.number("timeout", timeout, 0, 1e9),
            check.number("retry_for", retry_for, 0, 1e9),
            check.whole("streams", streams, 1, 256),
        )
        self._transport = Transport([x.strip() for x in addresses], credentials, policy)

    def close(self) -> None:
        self._transport.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def fit(
        self,
        data: Any,
        model: Model | None = None,
        *,
        exog: Any = None,
        start: Fit | None = None,
        details: bool = True,
        progress: bool | None = None,
        **table: Any,
    ) -> Fit:
        """As `boxjax.fit`. ``details=False`` skips history, standard errors and candidates."""
        model = checked_model(
            checked_fit(start).model if model is None and start is not None else model
        )
        panel = to_panel(data, exog, reading_from(table))
        check_suits(model, panel)
        earlier = None if start is None else checked_fit(start)._models.matching(panel, model)
        with progress_bar(progress, len(panel), "Fitting") as advance:
            found = calls.fit(
                self._transport, panel, model, check.flag("details", details), earlier, advance
            )
        return Fit(found, panel, with_origin=False)

    def forecast(
        self,
        source: Any,
        horizon: int,
        levels: Any = (80, 95),
        *,
        model: Model | None = None,
        exog: Any = None,
        future_exog: Any = None,
        intervals: str = "adjusted",
        bias_adjust: bool = False,
        floor: float | None = None,
        ceiling: float | None = None,
        simultaneous: bool = False,
        seed: int = 0,
        progress: bool | None = None,
        **table: Any,
    ) -> Forecast:
        """As `Fit.forecast` if ``source`` is a fit; else fit ``model`` to it and forecast at once.

        For a fit, ``exog`` holds the future regressors. For data it is as in `fit`, and the future
        ones are ``future_exog``.
        """
        options = horizon, levels, intervals, bias_adjust, floor, ceiling, simultaneous, seed
        if isinstance(source, Fit):
            if model is not None or table or (exog is not None and future_exog is not None):
                raise UsageError(
                    "A fit has its model and columns already; pass only its future exog."
                )
            models, outlook = source._models, Outlook.checked(source.model, *options)
            future = source._future(future_exog if exog is None else exog, outlook.horizon)
            sent = source._history() if outlook.needs_history else models
            model, calendar = source.model, models.future
        else:
            model = checked_model(model)
            outlook, sent = (
                Outlook.checked(model, *options),
                to_panel(source, exog, reading_from(table)),
            )
            check_suits(model, sent)
            calendar, names = sent.calendar.shifted(sent.values.lengths), sent.regressor_names
            future = future_regressors(
                future_exog, outlook.horizon, sent.ids, names, calendar, sent.style, "future_exog"
            )
            require_some_future(~np.isfinite(future).all(axis=1), names, outlook.horizon)
        with progress_bar(progress, len(sent), "Forecasting") as advance:
            found = calls.forecast(self._transport, sent, model, future, outlook, advance)
        return Forecast(found, outlook.levels, sent.ids, calendar, sent.style)

    def update(
        self,
        fit: Fit,
        data: Any,
        *,
        exog: Any = None,
        absent: str = "gap",
        duplicates: str = "fail",
    ) -> Fit:
        """As `Fit.update`."""
        models, panel = checked_fit(fit)._with_new_rows(data, exog, absent, duplicates)
        return fit._after(calls.update(self._transport, models, panel))

    def backtest(
        self,
        data: Any,
        model: Model | None = None,
        *,
        horizon: int,
        origins: int = 5,
        step: int = 1,
        strategy: str = "refit",
        level: float = 95,
        intervals: str = "adjusted",
        exog: Any = None,
        progress: bool | None = None,
        **table: Any,
    ) -> Backtest:
        """As `boxjax.backtest`."""
        model, rolling = checked_model(model), Rolling(origins, step, strategy)
        outlook = backtest_outlook(model, horizon, level, intervals)
        panel = to_panel(data, exog, reading_from(table))
        check_suits(model, panel)
        with progress_bar(progress, len(panel), "Backtesting") as advance:
            found = calls.backtest(self._transport, panel, model, rolling, outlook, advance)
        return Backtest(panel, model, found, rolling, outlook)

    def iter_forecasts(
        self, sources: Iterable[Any], horizon: int, **options: Any
    ) -> Iterator[Forecast]:
        """`forecast` for each item in turn, with a few under way. The input may be endless."""
        ready: queue.Queue[Future[Forecast] | BaseException | None] = queue.Queue()
        room, stopped = threading.Semaphore(IN_FLIGHT), threading.Event()
        options.setdefault("progress", False)
        pool = ThreadPoolExecutor(IN_FLIGHT, "boxjax-client")

        def feed() -> None:
            try:
                for source in sources:
                    room.acquire()
                    if stopped.is_set():
                        return
                    ready.put(pool.submit(self.forecast, source, horizon, **options))
                ready.put(None)
            except BaseException as error:
                ready.put(error)

        threading.Thread(target=feed, daemon=True).start()
        try:
            while (item := ready.get()) is not None:
                if isinstance(item, BaseException):
                    raise item
                yield item.result()
                room.release()
        finally:
            stopped.set()
            room.release()
            pool.shutdown(wait=False, cancel_futures=True)
