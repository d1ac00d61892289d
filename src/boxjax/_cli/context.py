"""What the flags that commands share stand for."""

import contextlib
import os
import shutil
import sys
import tempfile
from argparse import Namespace
from dataclasses import fields, replace
from functools import cached_property
from typing import Any

from boxjax._base import paths as files
from boxjax._base.errors import UsageError
from boxjax._data.gridding import Gridding
from boxjax._files.options import FileOptions
from boxjax._files.reading import ID, TIME, VALUE, Source
from boxjax._model.specs import ARIMA, AutoARIMA, Model

_FIXED, _AUTOMATIC = ("order", "seasonal_order", "method"), ("criterion", "search", "combine")
MODEL_FLAGS = (*_FIXED, *_AUTOMATIC, "period", "constant", "box_cox", "fourier")


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


class Context:
    def __init__(self, arguments: Namespace, stack: contextlib.ExitStack) -> None:
        self.arguments, self._stack, self._told = arguments, stack, set[str]()
        self.progress = False if arguments.quiet else None
        self.gridding = Gridding(arguments.freq, arguments.absent, arguments.duplicates)

    def tell(self, message: str) -> None:
        if not self.arguments.quiet:
            self.warn(message)

    def warn(self, message: str) -> None:
        """A guess about the input shows even with ``--quiet``."""
        if message not in self._told:
            self._told.add(message)
            print(message, file=sys.stderr, flush=True)

    def given(self, names: tuple[str, ...]) -> dict[str, Any]:
        values = {name: getattr(self.arguments, name, None) for name in names}
        return {name: value for name, value in values.items() if value is not None}

    def model(self) -> Model:
        given = self.given(MODEL_FLAGS)
        fixed = "order" in given
        if wrong := [name for name in (_AUTOMATIC if fixed else _FIXED) if name in given]:
            raise UsageError(f"{flag(wrong[0])} {'cannot go with' if fixed else 'needs'} --order.")
        if len(given.get("period", ())) == 1:
            given["period"] = given["period"][0]
        return ARIMA(**given) if fixed else AutoARIMA(**given)

    def file_options(self) -> FileOptions:
        options = FileOptions(**self.given(tuple(field.name for field in fields(FileOptions))))
        if reserved := {ID, TIME, VALUE} & set(options.exog):
            raise UsageError(
                f"A regressor cannot be called {reserved.pop()!r}. Rename that column."
            )
        return options

    def source(self, exog: tuple[str, ...] | None = None) -> Source:
        options = self.file_options()
        paths = [self._spooled(path) for path in self.arguments.inputs]
        source = Source(paths, options if exog is None else replace(options, exog=exog), self.warn)
        for output in self.given(("output", "status")).values():
            if files.absolute(output) in source.paths:
                raise UsageError(f"{output!r} is also the input. Write to another file.")
        self.tell(f"Reading {source.description}.")
        return source

    def future(self, exog: tuple[str, ...]) -> Source | None:
        if not getattr(self.arguments, "future", None):
            return None
        if not exog:
            raise UsageError(
                "--future gives regressors, but there are none. Name them with --exog."
            )
        options = replace(
            self.file_options(),
            exog=exog,
            value_col=None,
            layout="long",
            sheet=None,
            skip_rows=None,
        )
        return Source(
            [self._spooled(self.arguments.future)], options, self.warn, needs_values=False
        )

    def scratch(self) -> str:
        return self._stack.enter_context(tempfile.TemporaryDirectory(prefix="boxjax-"))

    def _spooled(self, path: str) -> str:
        """Reading takes several passes, so a pipe is copied to a file first."""
        if path != "-" and (
            not os.path.exists(path) or os.path.isfile(path) or os.path.isdir(path)
        ):
            return path
        copy = os.path.join(self.scratch(), "standard input" if path == "-" else "pipe")
        with (
            open(copy, "wb") as sink,
            sys.stdin.buffer if path == "-" else open(path, "rb") as pipe,
        ):
            shutil.copyfileobj(pipe, sink)
        return copy

    @cached_property
    def client(self) -> Any:
        if not (given := self.arguments).server:
            return None
        from boxjax._api.client import Client

        client = Client(
            given.server, tls=given.tls, ca=given.tls_ca, cert=given.tls_cert, key=given.tls_key
        )
        return self._stack.enter_context(client)
