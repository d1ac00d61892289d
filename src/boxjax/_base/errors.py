"""The errors that boxjax raises on purpose. Any other exception is a fault of its own.

Callers catch them as the built-in errors that they extend. The command line and the server need
the distinction, so that neither blames a user for an accidental `ValueError` from NumPy.
"""

from collections.abc import Callable

#: Shows the user a message about a guess that was made while reading.
Tell = Callable[[str], None]


class UsageError(ValueError):
    """A bad argument, or input that cannot be read. The message names the cause and the remedy."""


class RunError(RuntimeError):
    """Sound work that could not be finished here and now."""


class MissingExtra(ImportError):
    """An optional dependency is not installed."""


class Objections:
    """Faults that are the caller's if every series has them, and otherwise only those series'.

    One series without future regressors fails alone, but if all lack them the argument is wrong.
    Only the whole input can show which it is. So an objection to the whole is raised at once, and
    one to a part, such as a partition of a job, is only noted.
    """

    def __init__(self, *, whole_input: bool = True) -> None:
        self._whole_input = whole_input
        self.messages: dict[str, str] = {}
        self._undecided: set[str] = set()

    def add(self, topic: str, message: str) -> None:
        """Say that every series at hand has the fault that ``topic`` names."""
        if self._whole_input:
            raise UsageError(message)
        self.messages[topic] = message

    def abstain(self, topic: str) -> None:
        """Say that no series at hand could show that fault, or its absence."""
        self._undecided.add(topic)

    @property
    def open_topics(self) -> set[str]:
        """The faults that the whole input may have, for all that this part shows."""
        return self._undecided | self.messages.keys()
