"""Paths, local or on any file system that PyArrow knows, and writing that is all or nothing."""

import contextlib
import glob
import os
import posixpath
import re
import uuid
from collections.abc import Iterator, Sequence
from typing import IO, Any

import pyarrow as pa
import pyarrow.fs as pafs
import pyarrow.parquet as pq

Location = str | os.PathLike[str]


def parquet_options(table: pa.Table) -> dict[str, Any]:
    """Checksums, so that damage shows; and dictionaries only where values repeat."""
    repeating = [
        x.name
        for x in table.schema
        if not (pa.types.is_floating(x.type) or pa.types.is_nested(x.type))
    ]
    return {"compression": "zstd", "write_page_checksum": True, "use_dictionary": repeating}


def is_uri(path: Location) -> bool:
    return bool(re.match(r"[a-z][a-z0-9+]+://", os.fspath(path)))


def resolve(path: Location) -> tuple[pafs.FileSystem, str]:
    """The file system, and the path within it."""
    if is_uri(path):
        return pafs.FileSystem.from_uri(os.fspath(path))
    return pafs.LocalFileSystem(), absolute(path)


def absolute(path: Location) -> str:
    """The same place, whatever the working directory."""
    if is_uri(path):
        return os.fspath(path).rstrip("/")
    return os.path.abspath(os.path.expanduser(path)).replace(os.sep, "/")


def info(path: Location) -> pafs.FileInfo:
    system, inner = resolve(path)
    return system.get_file_info(inner)


def exists(path: Location) -> bool:
    return info(path).type != pafs.FileType.NotFound


def listing(folder: Location) -> list[str]:
    """The paths of the files in and below a folder, hidden ones left out."""
    system, inner = resolve(folder)
    found = system.get_file_info(pafs.FileSelector(inner, recursive=True, allow_not_found=True))
    names = [entry.path[len(inner.rstrip("/")) :] for entry in found if entry.is_file]
    shown = (name for name in names if not re.search(r"/(\.|_|~\$)", name))
    return sorted(absolute(folder) + name for name in shown)


def expand(path: Location, endings: Sequence[str]) -> list[str]:
    """The file itself, the files of a folder that have one of the endings, or a glob's matches."""
    kind = info(path).type
    if kind == pafs.FileType.Directory:
        found = [name for name in listing(path) if name.lower().endswith(tuple(endings))]
        if not found:
            raise FileNotFoundError(
                f"The folder {str(path)!r} holds no {' or '.join(endings)} file."
            )
        return found
    if kind != pafs.FileType.NotFound:
        return [absolute(path)]
    found = [] if is_uri(path) else glob.glob(os.path.expanduser(path), recursive=True)
    if not (found := sorted(absolute(name) for name in found if os.path.isfile(name))):
        raise FileNotFoundError(f"There is no file {str(path)!r}. Check the path.")
    return found


def open_file(path: Location) -> pa.NativeFile:
    system, inner = resolve(path)
    return system.open_input_file(inner)


def read_parquet(path: Location) -> pa.Table:
    with open_file(path) as source:
        return pq.ParquetFile(source, page_checksum_verification=True).read()


def check_writable(path: Location) -> None:
    """So that a wrong path is known before the work, not after it."""
    if is_uri(path) or (
        os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)
    ):
        return
    folder = os.path.dirname(absolute(path))
    if os.path.isdir(path):
        raise IsADirectoryError(f"{str(path)!r} is a folder. Name a file in it.")
    if not os.path.isdir(folder):
        raise FileNotFoundError(f"There is no folder for {str(path)!r}. Create it first.")
    if not os.access(folder, os.W_OK):
        raise PermissionError(f"Cannot write to the folder of {str(path)!r}")


@contextlib.contextmanager
def replacing(path: Location) -> Iterator[IO[bytes]]:
    """A file that takes the place of ``path`` only if all of it was written."""
    system, inner = resolve(path)
    local = isinstance(system, pafs.LocalFileSystem)
    if (
        local and os.path.exists(inner) and not (os.path.isfile(inner) or os.path.isdir(inner))
    ):  # a pipe or a device
        with open(inner, "wb") as sink:
            yield sink
        return
    inner = os.path.realpath(inner) if local else inner
    folder = posixpath.dirname(inner)
    check_writable(path)
    draft = f"{folder}/.boxjax-{uuid.uuid4().hex}.tmp"
    try:
        with (
            open(draft, "xb")
            if local
            else system.open_output_stream(draft, compression=None) as sink
        ):
            yield sink
            if local:
                sink.flush()
                os.fsync(sink.fileno())
        if local and os.path.exists(inner):
            os.chmod(draft, os.stat(inner).st_mode)
        system.move(draft, inner)
    except BaseException:
        with contextlib.suppress(OSError):
            system.delete_file(draft)
        raise
