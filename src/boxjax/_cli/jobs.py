"""Runs a task over the input: in memory if that is small, and else in a job folder."""

from collections.abc import Iterator
from dataclasses import asdict

import pyarrow as pa

from boxjax._api.fit import Fit
from boxjax._base import paths as files
from boxjax._base.errors import UsageError
from boxjax._base.progress import progress_bar
from boxjax._bulk import engines
from boxjax._bulk.folder import JobFolder, digest
from boxjax._bulk.task import Task
from boxjax._cli.context import Context
from boxjax._files import writing
from boxjax._files.reading import Source
from boxjax._model.specs import spec_to_dict

_CELLS_IN_A_PARTITION = 6_000_000
_MOST_PARTITIONS = 512  # each is an open file while the input is cut up
_FEWEST_ON_RAY = 16


def run(context: Context, task: Task, start: Fit | None = None) -> Iterator[pa.Table]:
    """Write the result, then yield the statuses."""
    arguments = context.arguments
    ray = arguments.engine == "ray"
    if arguments.ray_address and not ray:
        raise UsageError("--ray-address needs --engine ray.")
    if ray and (arguments.server or start is not None):
        raise UsageError("--engine ray cannot go with --server or --start.")
    source, future = context.source(task.exog), context.future(task.exog)
    needed = min(-(-source.cells // _CELLS_IN_A_PARTITION), _MOST_PARTITIONS)
    count = arguments.partitions or max(needed, _FEWEST_ON_RAY if ray else 1)
    if not (arguments.job or ray or arguments.partitions or needed > 3):
        result = task.run(
            source.read(),
            future and future.read(),
            progress=context.progress,
            client=context.client,
            start=start,
        )
        writing.write([result.table], arguments.output, task.verb == "fit")
        yield result.statuses
        return

    beside = (
        arguments.output and not arguments.output.startswith("/dev/") and f"{arguments.output}.job"
    )
    folder = JobFolder(files.absolute(arguments.job or beside or f"{context.scratch()}/job"))
    with folder.claimed(_description(context, task, source, future)):
        try:
            partitions = folder.stage(source, future, count)
            _work(context, folder, task, partitions, start)
        except ValueError:
            # The remedy is other input or options, which this folder would then refuse.
            if not folder.has_results():
                folder.remove()
            raise
        writing.write(folder.results("parts", partitions), arguments.output, task.verb == "fit")
        yield from folder.results("status", partitions)
        folder.remove(*("rows", "future") if arguments.job else ())


def _description(context: Context, task: Task, source: Source, future: Source | None) -> dict:
    start = getattr(context.arguments, "start", None)
    others = [future.paths if future else [], files.expand(start, (".parquet",)) if start else []]
    options = asdict(context.file_options()) | asdict(task.gridding) | task.outlook
    return {
        "input": [digest(paths) for paths in (source.paths, *others)],
        "model": spec_to_dict(task.model),
        "options": {name: value for name, value in options.items() if value is not None}
        | {"command": task.verb},
    }


def _work(
    context: Context, folder: JobFolder, task: Task, partitions: list[int], start: Fit | None
) -> None:
    left = [x for x in partitions if not folder.is_done(x)]
    if len(left) < len(partitions):
        context.tell(
            f"Resuming: {len(partitions) - len(left)} of {len(partitions)} partitions are done."
        )
    if not left:
        return
    if context.arguments.engine == "ray":
        finished = engines.on_ray(folder, task, left, partitions[0], context.arguments.ray_address)
    else:
        finished = engines.locally(
            folder, task, left, partitions[0], client=context.client, start=start
        )
    with progress_bar(context.progress, len(left), "Partitions", context.tell) as advance:
        for _ in finished:
            advance(1)
