"""The distinct timestamps of some series, and how they lie on a grid."""

from dataclasses import dataclass

import numpy as np

from boxjax._base.columnar import Bools, Columnar, Ints, Ragged, Texts, objects
from boxjax._data.calendars import DAY, SECOND, Calendar
from boxjax._data.frequencies import Frequency
from boxjax._data.grid_inference import infer_dated
from boxjax._data.row_statistics import all_in_row


@dataclass(frozen=True)
class Stamps(Columnar):
    """A row for each series, in the order of time."""

    wall: Ragged
    absolute: Ragged

    def moved(self, by: Ints) -> "Stamps":
        wall = self.wall.like(self.wall.values + by)
        return Stamps(wall, wall.like(self.absolute.values + by))

    def calendar(self, frequency: Frequency | None = None) -> Calendar:
        """The coarsest regular grid that holds each series."""
        return infer_dated(self.wall, self.absolute.values, frequency)

    def placed(self, calendar: Calendar) -> tuple[Ragged, Bools]:
        """The place of each timestamp, and which series have all of theirs on the grid."""
        times, is_on_grid = calendar.locate(
            self.wall.owners, self.wall.values, self.absolute.values
        )
        return self.wall.like(times), all_in_row(self.wall.like(is_on_grid))


def spelled(wall: Ints) -> Texts:
    """Timestamps for messages, without the parts that are zero."""
    stamps = wall.astype("M8[us]")
    units = np.select([wall % DAY == 0, wall % SECOND == 0], [0, 1], default=2)
    spellings = [np.datetime_as_string(stamps, unit) for unit in ("D", "s", "us")]
    return objects([text.replace("T", " ") for text in np.choose(units, spellings).tolist()])


def worded(template: str, *columns: Texts | Ints) -> Texts:
    """A message for each row of the columns, which fill the template's fields."""
    return objects([template.format(*cells) for cells in zip(*columns, strict=True)])


def joined_notes(earlier: Texts, later: Texts) -> Texts:
    has_both = (earlier != "") & (later != "")
    return earlier + np.where(has_both, "; ", "").astype(object) + later
