"""The summary that a command ends with."""

from collections import Counter
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

_REASONS_SHOWN = 3  # for each status


class Tally:
    """Counts statuses and reasons, a table at a time."""

    def __init__(self) -> None:
        self.statuses: Counter[str] = Counter()
        self._reasons: dict[str, Counter[str]] = {
            name: Counter() for name in ("failed", "fallback", "ok")
        }
        self._example_ids: dict[tuple[str, str], Any] = {}

    def count(self, statuses: pa.Table) -> pa.Table:
        """Returns the table, so that it can be counted on its way to a file."""
        for entry in pc.value_counts(statuses["status"]).to_pylist():
            self.statuses[entry["values"]] += entry["counts"]

        troubled = statuses.filter(pc.not_equal(statuses["reason"], ""))
        grouped = troubled.group_by(["status", "reason"], use_threads=False)
        keys = statuses.column_names[:-2]
        firsts = [(name, "first") for name in keys]
        for group in grouped.aggregate([*firsts, ([], "count_all")]).to_pylist():
            parts = tuple(group[f"{name}_first"] for name in keys)
            example = parts if len(parts) > 1 else parts[0]
            self._reasons[group["status"]][group["reason"]] += group["count_all"]
            self._example_ids.setdefault((group["status"], group["reason"]), example)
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
