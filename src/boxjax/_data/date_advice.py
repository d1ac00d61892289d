"""What the user is told about a column of timestamps, with flags or with pandas."""

from boxjax._data.number_text import quoted

_THIRTEEN_PERIODS = (
    "count 13 periods in a year, a calendar that boxjax does not know. "
    "Number the periods 1, 2, 3, ... through all the years instead, and set the period to 13."
)


class FlagAdvice:
    """The remedies of the command line."""

    def unreadable(self, cell: str) -> str:
        return (
            f"Cannot read the timestamp {quoted(cell)}. Give its pattern, "
            "as in --date-format %d.%m.%Y, or name the right column with --time-col."
        )

    def day_or_month_first(self, cell: str) -> str:
        return (
            f"The date {cell!r} could have the day or the month first, "
            "and nothing in the file settles it. "
            "Say which: --date-format day-first or --date-format month-first."
        )

    def months_or_weeks(self, cell: str) -> str:
        return (
            f"The timestamp {quoted(cell)} could be a month or a week, "
            "and nothing in the file settles it. Say which: --date-format %Y%m for months, "
            "--date-format %G%V for ISO weeks, or --date-format number."
        )

    def thirteen_periods(self) -> str:
        return f"The timestamps {_THIRTEEN_PERIODS}"

    def keeping_numbers(self) -> str:
        return "--date-format number keeps them as numbers"


class PandasAdvice(FlagAdvice):
    """The remedies of the library, for the column called ``name``."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._column = f"df[{name!r}]"

    def unreadable(self, cell: str) -> str:
        return (
            f"Column {self._name!r} must hold numbers or valid dates such as 2024-01-31, but it "
            f"has {quoted(cell)}. Convert it to dates first, as in "
            f"pd.to_datetime({self._column}, format='%d.%m.%Y')."
        )

    def day_or_month_first(self, cell: str) -> str:
        return (
            f"The date {cell!r} could have the day or the month first, and nothing in column "
            f"{self._name!r} settles it. Write dates like 2024-01-31, or convert it with "
            f"pd.to_datetime({self._column}, dayfirst=True), or with dayfirst=False."
        )

    def months_or_weeks(self, cell: str) -> str:
        return (
            f"The timestamp {quoted(cell)} could be a month or a week, and nothing in column "
            f"{self._name!r} settles it. Convert it with "
            f"pd.to_datetime({self._column}.astype(int).astype(str), format='%Y%m') for months, or "
            f"pd.to_datetime({self._column}.astype(int).astype(str) + '1', format='%G%V%u') for "
            "ISO weeks."
        )

    def thirteen_periods(self) -> str:
        return f"The timestamps in column {self._name!r} {_THIRTEEN_PERIODS}"

    def keeping_numbers(self) -> str:
        return f"pd.to_numeric({self._column}) keeps them as numbers"
