"""How a table is to be read, and how it looked, so that results and updates can follow suit."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any, Self

from boxjax._base import checks as check
from boxjax._base.errors import UsageError
from boxjax._base.options import Choice, Options, ValueType, option
from boxjax._data.frequencies import Frequency, parse_frequency

DEFAULT_ID = "unique_id"
DEFAULT_TIME = "ds"
DEFAULT_VALUE = "y"
COLUMN_OPTIONS = "id_col", "time_col", "value_col"
_NEVER_NONE = "absent", "duplicates"


class _Unstated:
    def __repr__(self) -> str:
        return "<unstated>"


#: The default of an argument that may be inherited from an earlier fit.
UNSTATED: Any = _Unstated()


@dataclass(frozen=True)
class _ColumnName(ValueType):
    is_optional: bool

    def checked(self, name: str, value: Any) -> str | None:
        if self.is_optional and (value is None or value is False or value == ""):
            return None
        if not isinstance(value, str):
            raise UsageError(f"{name} must be the name of a column, not {value!r}.")
        return str(value)


class _Step(ValueType):
    placeholder = "STEP"

    def checked(self, name: str, value: Any) -> str:
        parse_frequency(value)
        return str(value)


@dataclass(frozen=True)
class TableOptions(Options):
    """Which columns of a table to read, and what to make of its timestamps; see `boxjax.fit`."""

    id_col: str | None = option(DEFAULT_ID, _ColumnName(is_optional=True), "the column of ids")
    time_col: str | None = option(
        DEFAULT_TIME, _ColumnName(is_optional=True), "the column of timestamps"
    )
    value_col: str = option(DEFAULT_VALUE, _ColumnName(is_optional=False), "the column of values")
    freq: str | None = option(None, _Step(), "the step between timestamps, such as D or 15min")
    absent: str = option("gap", Choice(("gap", "zero")), "what a timestamp without a row is")
    duplicates: str = option(
        "fail", Choice(("fail", "sum")), "what to do with a repeated timestamp"
    )

    @property
    def frequency(self) -> Frequency | None:
        return None if self.freq is None else parse_frequency(self.freq)

    def overridden(self, stated: dict[str, Any]) -> Self:
        """These options, but for those that a caller has stated.

        `UNSTATED` states nothing. Nor does None, for an option that cannot be None.
        """
        known = [declared.name for declared in self.declared()]
        unknown = [name for name in stated if name not in known]
        if unknown:
            raise UsageError(
                f"There is no option {check.listed(unknown)}. Tables take {check.listed(known)}."
            )
        changes = {
            name: value
            for name, value in stated.items()
            if value is not UNSTATED and (value is not None or name not in _NEVER_NONE)
        }
        return replace(self, **changes) if changes else self

    def with_default_columns(self) -> Self:
        return replace(self, id_col=DEFAULT_ID, time_col=DEFAULT_TIME, value_col=DEFAULT_VALUE)


@dataclass(frozen=True)
class TableStyle:
    """What is remembered of the user's table. Fitted models keep it."""

    options: TableOptions = TableOptions()
    library: str = "pandas"
    time_type: str = "number"  # or "date", or the unit of a timestamp: "s", "ms", "us", "ns"
    zone: str = ""
    # The command line gives a file's columns the default names. These pairs of an option and a
    # name say what the file itself called them.
    file_columns: tuple[tuple[str, str], ...] = ()

    @property
    def id_col(self) -> str:
        """The name of the id column in results."""
        return self.options.id_col or DEFAULT_ID

    @property
    def time_col(self) -> str:
        """The name of the time column in results."""
        return self.options.time_col or DEFAULT_TIME

    def columns_among(self, available: Collection[str]) -> dict[str, str | None]:
        """For each option that names a column, the name that it had, if a new table has that."""
        names: dict[str, str | None] = {}
        in_file = dict(self.file_columns)
        for role in COLUMN_OPTIONS:
            own = getattr(self.options, role)
            if own is None:
                names[role] = None
            elif in_file.get(role) in available:
                names[role] = in_file[role]
            elif own in available:
                names[role] = own
        return names

    def require_timestamps_like(self, earlier: "TableStyle") -> None:
        """Raise unless this table's timestamps can continue those of the earlier one."""
        if self.kind_of_timestamps != earlier.kind_of_timestamps:
            raise UsageError(
                f"Column {self.time_col!r} holds {self.kind_of_timestamps}, but the models' "
                f"timestamps are {earlier.kind_of_timestamps}. "
                "Convert it, or drop it to take the rows in order."
            )

    @property
    def kind_of_timestamps(self) -> str:
        if self.time_type == "number":
            return "numbers"
        return f"dates in {self.zone}" if self.zone else "dates without a time zone"
