"""A progress bar on standard error, for work that turns out to be long."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

#: Is told how many more things are finished. It may be called from any thread.
Advance = Callable[[int], None]

_QUIET_SECONDS = 0.7  # work that ends sooner never shows a bar that nobody asked for
_SECONDS_BETWEEN_FRAMES = 0.1
_SECONDS_BETWEEN_LINES = 10


def ignore(count: int) -> None:
    """The `Advance` for work that nobody watches."""


@contextmanager
def progress_bar(
    wanted: bool | None,
    total: int,
    label: str,
    *,
    is_compiling: Callable[[], bool] = lambda: False,
    log: Callable[[str], None] | None = None,
) -> Iterator[Advance]:
    """Yields the function that counts what is finished.

    Args:
        wanted: Whether to show the bar. None shows it in a terminal or a notebook only.
        total: How many things there are to finish.
        label: What is being done.
        is_compiling: While this holds, the bar says why it stands still.
        log: Where there is no bar, this gets a line now and then.
    """
    is_shown = _is_watched() if wanted is None else wanted
    if not is_shown:
        yield _logged(total, label, log) if log else ignore
        return

    bar = _Bar(total, label, is_compiling, is_asked_for=bool(wanted))
    thread = threading.Thread(target=bar.show, daemon=True)
    thread.start()
    try:
        yield bar.finished.append
    finally:
        bar.over.set()
        thread.join()


def _is_watched() -> bool:
    in_notebook = "ipykernel" in sys.modules
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())


def _logged(total: int, label: str, log: Callable[[str], None]) -> Advance:
    began = time.monotonic()
    last_line = began
    done = 0

    def advance(count: int) -> None:
        nonlocal done, last_line
        done += count
        now = time.monotonic()
        if now - last_line > _SECONDS_BETWEEN_LINES and done < total:
            last_line = now
            left = timedelta(seconds=round((now - began) * (total - done) / done))
            log(f"{label}: {done:,} of {total:,}, about {left} left.")

    return advance


class _Bar:
    def __init__(
        self, total: int, label: str, is_compiling: Callable[[], bool], is_asked_for: bool
    ) -> None:
        self._total = total
        self._label = label
        self._is_compiling = is_compiling
        self._is_asked_for = is_asked_for
        self.finished: list[int] = []  # a list, since appending needs no lock
        self.over = threading.Event()

    def show(self) -> None:
        """Draw the bar until the work is over."""
        if not self._is_asked_for and self.over.wait(_QUIET_SECONDS):
            return
        from rich import progress
        from rich.console import Console

        with progress.Progress(
            progress.TextColumn("{task.description}"),
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TimeRemainingColumn(),
            console=Console(stderr=True),
            transient=not self._is_asked_for,
            redirect_stdout=False,
            redirect_stderr=False,
        ) as display:
            task = display.add_task(self._label, total=self._total)
            while not self.over.is_set():
                text = "Compiling (first use only)" if self._is_compiling() else self._label
                display.update(task, completed=sum(self.finished), description=text)
                self.over.wait(_SECONDS_BETWEEN_FRAMES)
            display.update(task, completed=sum(self.finished), description=self._label)
