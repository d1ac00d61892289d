"""Parsers for the values of the flags that stand for no declared option."""

import codecs
import re
from argparse import Action, ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable
from datetime import datetime
from typing import Any

from boxjax._base.options import comma_separated


def between(number_type: type, least: float, most: float) -> Callable[[str], Any]:
    def parse(text: str) -> Any:
        try:
            value = number_type(text)
        except ValueError:
            value = None
        if value is None or not least <= value <= most:
            raise ArgumentTypeError(f"must be from {least:g} to {most:g}, not {text!r}")
        return value

    return parse


def column_names(text: str) -> tuple[str, ...]:
    return tuple(comma_separated(text))


class OneOrMoreColumns(Action):
    """Collects the columns of a flag that may be repeated: a name for one, a tuple for several.

    Only a file can tell whether a comma belongs to a heading, so its reader may join or split
    these again. A comma before a space is likely to, as in "Name, first", and is left alone.
    """

    def __call__(
        self, parser: ArgumentParser, namespace: Namespace, values: Any, flag: str | None = None
    ) -> None:
        earlier = getattr(namespace, self.dest) or ()
        earlier = (earlier,) if isinstance(earlier, str) else earlier
        names = (*earlier, *re.split(r",(?=\S)", values))
        setattr(namespace, self.dest, names[0] if len(names) == 1 else names)


def separator(text: str) -> str:
    character = "\t" if text in ("tab", "\\t") else text
    if len(character) != 1 or not character.isascii() or character in '"\r\n':
        raise ArgumentTypeError("must be one character, or 'tab'")
    return character


def encoding(text: str) -> str:
    try:
        "".encode(text)  # refuses the codecs that are not for text, such as hex
        name = codecs.lookup(text).name
    except LookupError:
        raise ArgumentTypeError(f"must be like utf-8 or cp1252, not {text!r}") from None
    return "utf-8-sig" if name == "utf-8" else name  # which also skips a byte order mark


def date_format(text: str) -> str:
    if text not in ("day-first", "month-first", "number") and "%" not in text:
        raise ArgumentTypeError("must be day-first, month-first, number or a pattern")
    try:
        datetime.strptime("", text)
    except re.error:
        raise ArgumentTypeError(f"has the same part twice: {text!r}") from None
    except ValueError:
        pass  # of course: there was no date to read
    return text
