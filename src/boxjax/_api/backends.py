"""The backend that the library computes on, made when it is first needed."""

import threading
from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from boxjax._pipeline.backend import Pipeline

_lock = threading.Lock()


def local() -> "Pipeline":
    """One for the whole process, so that all calls share its threads and compiled programs."""
    with _lock:
        return _made_once()


@cache
def _made_once() -> "Pipeline":
    # This is the only way from here to JAX, which a client should not have to wait for.
    from boxjax._pipeline.backend import Pipeline

    return Pipeline()
