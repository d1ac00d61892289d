"""A job folder. Each of its files appears whole or not at all, so a job can resume at any point.

job.json              the input's digest and the options; any others are refused
rows/, future/        the input, cut into partitions by id
staged.json           those are complete: which exist, and how their text is to be read
status/, parts/       each partition's results; the part is written last
"""

import contextlib
import hashlib
import json
import os
import sys
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.fs as pafs

from boxjax._base import paths as files
from boxjax._base.errors import RunError, UsageError
from boxjax._bulk.task import Task
from boxjax._files import writing
from boxjax._files.dates import DateFormat
from boxjax._files.reading import ID, Formats, Source

FORMAT = 1
_SUBFOLDERS = "rows", "future", "status", "parts"


def digest(paths: list[str]) -> str:
    total = hashlib.sha256()
    for path in paths:
        # Files without an id column give their name to their series.
        total.update(os.fsencode(os.path.basename(path)) * (len(paths) > 1))
        with files.open_file(path) as source:
            total.update(str(source.size()).encode())
            while chunk := source.read(2**23):
                total.update(chunk)
    return total.hexdigest()


def partition_of(ids: pa.ChunkedArray, count: int) -> np.ndarray:
    """By the id's text, so that the number 7 in one file meets "7" in another."""
    from pandas.util import hash_array

    encoded = ids.combine_chunks().dictionary_encode()
    texts = encoded.dictionary.cast(pa.string()).to_numpy(zero_copy_only=False)
    return (hash_array(texts, categorize=False) % count).astype(np.uint16)[
        encoded.indices.to_numpy()
    ]


@dataclass(frozen=True)
class JobFolder:
    root: str

    def path(self, kind: str, partition: int) -> str:
        ending = "arrows" if kind in ("rows", "future") else "parquet"
        return f"{self.root}/{kind}/{partition:05}.{ending}"

    def _read(self, name: str) -> Any:
        if not files.exists(f"{self.root}/{name}"):
            return None
        with files.open_file(f"{self.root}/{name}") as source:
            try:
                return json.loads(source.read())
            except ValueError:
                raise UsageError(
                    f"{name} in the job folder is damaged. Delete the folder to start again."
                ) from None

    def _write(self, name: str, content: Any) -> None:
        with files.replacing(f"{self.root}/{name}") as sink:
            sink.write(json.dumps(content, indent=1).encode())

    @contextlib.contextmanager
    def claimed(self, description: dict[str, Any]) -> Iterator[None]:
        """Begin the job that is described, or take it up again."""
        system, inner = files.resolve(self.root)
        system.create_dir(inner)
        with _locked(self.root):
            wanted, found = (
                json.loads(json.dumps({"format": FORMAT} | description)),
                self._read("job.json"),
            )
            entries = system.get_file_info(pafs.FileSelector(inner))
            if found is None and any(not entry.base_name.startswith(".") for entry in entries):
                raise UsageError(
                    f"{self.root!r} is not empty and is no job folder. "
                    "Name a new folder with --job."
                )
            if found is None:
                self._write("job.json", wanted)
            elif found.get("format", 0) > FORMAT:
                raise UsageError(
                    "The job folder was made by a later release. Upgrade boxjax, "
                    "or use another --job."
                )
            elif differing := [name for name in wanted if found.get(name) != wanted[name]]:
                raise UsageError(
                    f"The job in {self.root!r} differs from this one in its "
                    f"{' and '.join(differing)}. "
                    "Run it as before to finish it, or delete it, or name another folder with "
                    "--job."
                )
            for name in _SUBFOLDERS:
                system.create_dir(f"{inner}/{name}")
            for entry in system.get_file_info(pafs.FileSelector(inner, recursive=True)):
                if entry.base_name.startswith(".boxjax-"):  # left by a run that was killed
                    system.delete_file(entry.path)
            yield

    def stage(self, source: Source, future: Source | None, count: int) -> list[int]:
        """Cut the input up, unless that is done. Returns the partitions that have rows."""
        if self._read("staged.json") is None:
            staged: dict[str, Any] = {}
            for kind, one in ("rows", source), ("future", future):
                if one is not None:
                    staged[kind] = {
                        "partitions": self._spill(kind, one, count),
                        "formats": asdict(one.formats()),
                    }
            if not staged["rows"]["partitions"]:
                raise UsageError("The input has no rows of data.")
            self._write("staged.json", staged)
        return self._read("staged.json")["rows"]["partitions"]

    def _spill(self, kind: str, source: Source, count: int) -> list[int]:
        writers: dict[int, Any] = {}
        with contextlib.ExitStack() as stack:
            for table in source.batches():
                for partition, rows in _split(table, count, every=kind == "future"):
                    if partition not in writers:
                        sink = stack.enter_context(files.replacing(self.path(kind, partition)))
                        options = pa.ipc.IpcWriteOptions(compression="lz4")
                        writers[partition] = stack.enter_context(
                            pa.ipc.new_stream(sink, table.schema, options=options)
                        )
                    writers[partition].write_table(rows)
        return sorted(writers)

    def _table(self, kind: str, partition: int) -> pa.Table | None:
        if (staged := self._read("staged.json").get(kind)) is None:
            return None
        dates = staged["formats"]["dates"]
        formats = Formats(staged["formats"]["decimal"], dates and DateFormat(**dates))
        with files.open_file(self.path(kind, partition)) as source:
            return formats.clean(pa.ipc.open_stream(source).read_all())

    def is_done(self, partition: int) -> bool:
        return files.exists(self.path("parts", partition))

    def has_results(self) -> bool:
        return bool(files.listing(f"{self.root}/parts"))

    def run(self, task: Task, partition: int, first: bool, **options: Any) -> int:
        """The unit of work, here or on a Ray worker. Running it twice does no harm."""
        if not self.is_done(partition):
            result = task.run(
                self._table("rows", partition),
                self._table("future", partition),
                whole=first,
                **options,
            )
            writing.write([result.statuses], self.path("status", partition))
            writing.write([result.table], self.path("parts", partition))
        return partition

    def results(self, kind: str, partitions: list[int]) -> Iterator[pa.Table]:
        return (files.read_parquet(self.path(kind, partition)) for partition in partitions)

    def remove(self, *subfolders: str) -> None:
        """Delete the subfolders, or with none the whole job."""
        system, inner = files.resolve(self.root)
        for path in [f"{inner}/{name}" for name in subfolders] or [inner]:
            system.delete_dir(path)


def _split(table: pa.Table, count: int, every: bool) -> Iterator[tuple[int, pa.Table]]:
    if ID not in table.column_names:  # future regressors that all series share
        yield from ((partition, table) for partition in range(count))
        return
    partitions = partition_of(table[ID], count)
    table, sizes = (
        table.take(np.argsort(partitions, kind="stable")),
        np.bincount(partitions, minlength=count),
    )
    for partition, (end, size) in enumerate(
        zip(sizes.cumsum().tolist(), sizes.tolist(), strict=True)
    ):
        if size or every:
            yield partition, table.slice(end - size, size)


@contextlib.contextmanager
def _locked(root: str) -> Iterator[None]:
    if files.is_uri(root) or sys.platform == "win32":
        yield
        return
    import fcntl

    with open(f"{root}/.lock", "w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise RunError(
                f"Another run is using the job folder {root!r}. Wait for it to end."
            ) from None
        yield
