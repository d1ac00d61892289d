"""A progress bar on standard error, for work that turns out to be long."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_DELAY = 0.7  # seconds


def _watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def _compiling() -> bool:
    return bool(getattr(sys.modules.get("boxjax._engine.programs"), "compiling", False))


@contextmanager
def progress_bar(wanted: bool | None, total: int, label: str) -> Iterator[Callable[[int], None]]:
    """Yields a function that counts finished series. None shows the bar to people only."""
    finished: list[int] = []
    if not (_watched() if wanted is None else wanted):
        yield lambda _: None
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
