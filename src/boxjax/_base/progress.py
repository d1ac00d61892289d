"""A progress bar on standard error, for work that turns out to be long."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

_DELAY, _LOG_EVERY = 0.7, 10  # seconds


def _watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def _compiling() -> bool:
    return bool(getattr(sys.modules.get("boxjax._engine.programs"), "compiling", False))


def _logged(total: int, label: str, log: Callable[[str], None]) -> Callable[[int], None]:
    began = latest = time.monotonic()
    done = 0

    def advance(count: int) -> None:
        nonlocal done, latest
        done, now = done + count, time.monotonic()
        if now - latest > _LOG_EVERY and done < total:
            latest, left = now, timedelta(seconds=round((now - began) * (total - done) / done))
            log(f"{label}: {done:,} of {total:,}, about {left} left.")

    return advance


@contextmanager
def progress_bar(
    wanted: bool | None, total: int, label: str, log: Callable[[str], None] | None = None
) -> Iterator[Callable[[int], None]]:
    """Yields a function that counts finished series. None shows the bar to people only.

    Where there is no bar, ``log`` gets a line now and then.
    """
    finished: list[int] = []
    if not (_watched() if wanted is None else wanted):
        yield _logged(total, label, log) if log else lambda _: None
        return
    over = threading.Event()

    def show() -> None:
        if not wanted and over.wait(_DELAY):
            return
        from rich import progress
        from rich.console import Console

        with progress.Progress(
            progress.TextColumn("{task.description}"),
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TimeRemainingColumn(),
            console=Console(stderr=True),
            transient=not wanted,
            redirect_stdout=False,
            redirect_stderr=False,
        ) as bar:
            task = bar.add_task(label, total=total)
            while not over.is_set():
                text = "Compiling (first use only)" if _compiling() else label
                bar.update(task, completed=sum(finished), description=text)
                over.wait(0.1)
            bar.update(task, completed=sum(finished), description=label)

    thread = threading.Thread(target=show, daemon=True)
    thread.start()
    try:
        yield finished.append
    finally:
        over.set()
        thread.join()
