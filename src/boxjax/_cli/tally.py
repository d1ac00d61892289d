"""The summary that a command ends with."""

from collections import Counter
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from boxjax._files.reading import ID

_REASONS_SHOWN = 3  # for each status


class Tally:
    """Counts statuses and reasons, a table at a time."""

    def __init__(self) -> None:
        self.statuses: Counter[str] = Counter()
        self._reasons: dict[str, Counter[str]] = {"failed": Counter(), "fallback": Counter()}
        self._example_ids: dict[tuple[str, str], Any] = {}

    def count(self, statuses: pa.Table) -> pa.Table:
        """Returns the table, so that it can be counted on its way to a file."""
        for entry in pc.value_counts(statuses["status"]).to_pylist():
            self.statuses[entry["values"]] += entry["counts"]

        troubled = statuses.filter(pc.not_equal(statuses["status"], "ok"))
        grouped = troubled.group_by(["status", "reason"], use_threads=False)
        for group in grouped.aggregate([(ID, "first"), ([], "count_all")]).to_pylist():
            self._reasons[group["status"]][group["reason"]] += group["count_all"]
            self._example_ids.setdefault((group["status"], group["reason"]), group[f"{ID}_first"])
        return statuses

    def summary(self, seconds: float) -> str:
        counts = [f"{self.statuses[name]:,} {name}" for name in ("ok", "fallback", "failed")]
        lines = [f"{self.statuses.total():,} series in {seconds:.1f} s: {', '.join(counts)}."]
        for status, reasons in self._reasons.items():
            for reason, count in reasons.most_common(_REASONS_SHOWN):
                example = self._example_ids[status, reason]
                shown = reason if reason.isprintable() else repr(reason)
                lines.append(f"  {count:,} {status}, such as {example!r}: {shown}")
        return "\n".join(lines)
