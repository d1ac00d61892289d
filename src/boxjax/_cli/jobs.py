"""Runs a task over the input: in memory if that is small, and else in a job folder."""

import math
from collections.abc import Iterator

import pyarrow as pa

from boxjax._api.state import FitState
from boxjax._base import paths
from boxjax._base.errors import Objections, UsageError
from boxjax._base.progress import progress_bar
from boxjax._bulk import runners
from boxjax._bulk.description import Description, describe
from boxjax._bulk.folder import JobFolder
from boxjax._bulk.partitions import PartitionedJob
from boxjax._bulk.task import Input, Task
from boxjax._cli.arguments import MOST_PARTITIONS
from boxjax._cli.context import Context
from boxjax._files import writing
from boxjax._files.reading import Source
from boxjax._model.forecast_options import ForecastOptions
from boxjax._model.specs import Model

_CELLS_IN_A_PARTITION = 6_000_000
_MOST_IN_MEMORY = 3  # partitions' worth; two are in memory at a time anyway
_FEWEST_ON_RAY = 16  # partitions, so that a small cluster has work for all its cores


def run(
    context: Context,
    model: Model,
    exog: tuple[str, ...],
    *,
    forecast: ForecastOptions | None = None,
    start: FitState | None = None,
) -> Iterator[pa.Table]:
    """Write the forecasts, or else the models. Then yield the statuses."""
    arguments = context.arguments
    is_on_ray = arguments.engine == "ray"
    if arguments.ray_address and not is_on_ray:
        raise UsageError("--ray-address needs --engine ray.")
    if is_on_ray and (arguments.server or start is not None):
        raise UsageError("--engine ray cannot go with --server or --start.")

    source = context.source(exog, start)
    future = context.future(exog)
    task = Task(model, exog, context.style_of(source, start), forecast)
    needed = min(math.ceil(source.cells / _CELLS_IN_A_PARTITION), MOST_PARTITIONS)
    if arguments.job or arguments.partitions or is_on_ray or needed > _MOST_IN_MEMORY:
        count = arguments.partitions or max(needed, _FEWEST_ON_RAY if is_on_ray else 1)
        yield from _in_partitions(context, task, source, future, count, start)
        return

    given = Input(source.read(), None if future is None else future.read())
    output = task.run(context.backend, given, Objections(), start, context.progress)
    writing.write([output.table], arguments.output, parquet=task.stores_models)
    yield output.statuses


def _in_partitions(
    context: Context,
    task: Task,
    source: Source,
    future: Source | None,
    count: int,
    start: FitState | None,
) -> Iterator[pa.Table]:
    arguments = context.arguments
    folder = JobFolder(paths.absolute(arguments.job or _own_folder(context)))
    is_own_folder = not (arguments.job and paths.exists(folder.root))
    job = PartitionedJob(folder, task)
    with folder.claimed(_description(context, task, source, future)):
        try:
            partitions = job.stage(source, future, count)
            _finish_partitions(context, job, partitions, start)
        except ValueError:
            # The remedy is other input or other options, which this job would then refuse.
            if not folder.has_results():
                folder.remove_job(and_folder=is_own_folder)
            raise
        writing.write(job.results(partitions), arguments.output, parquet=task.stores_models)
        yield from job.statuses(partitions)
        if arguments.job:
            folder.remove_input()
        else:
            folder.remove_job(and_folder=True)


def _own_folder(context: Context) -> str:
    """Beside the output, where the same command finds it again; else a temporary one."""
    output = context.arguments.output
    if output and not output.startswith("/dev/"):
        return f"{output}.job"
    return f"{context.scratch()}/job"


def _description(
    context: Context, task: Task, source: Source, future: Source | None
) -> Description:
    start = getattr(context.arguments, "start", None)
    inputs = [
        source.paths,
        future.paths if future else [],
        paths.expand(start, (".parquet",)) if start else [],
    ]
    drops_regressors = getattr(context.arguments, "no_exog", False)
    return describe(task, context.file_options(), inputs, drops_regressors)


def _finish_partitions(
    context: Context, job: PartitionedJob, partitions: list[int], start: FitState | None
) -> None:
    left = [partition for partition in partitions if not job.folder.is_done(partition)]
    done = len(partitions) - len(left)
    if done:
        context.tell(f"Resuming: {done} of {len(partitions)} partitions are done.")
    if not left:
        return
    job = job.knowing_the_whole(partitions)
    if not done:
        job.check(partitions)
    with progress_bar(context.progress, len(left), "Partitions", log=context.tell) as advance:
        if context.arguments.engine == "ray":
            runners.on_ray(job, left, advance, context.arguments.ray_address)
        else:
            runners.here(job, left, advance, context.backend, start)
