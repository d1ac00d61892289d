"""Where the partitions of a job run. Each function yields them as they finish."""

import logging
import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import Any
from unittest import mock

from boxjax._base.errors import RunError, UsageError
from boxjax._bulk.folder import JobFolder
from boxjax._bulk.task import Task


def locally(
    folder: JobFolder, task: Task, partitions: list[int], first: int, **options: Any
) -> Iterator[int]:
    """Two at a time, so that one is read or written while the other is fitted."""
    pool = ThreadPoolExecutor(2, "boxjax-partition")
    try:
        running = [pool.submit(folder.run, task, x, x == first, **options) for x in partitions]
        for future in as_completed(running):
            yield future.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def on_ray(
    folder: JobFolder, task: Task, partitions: list[int], first: int, address: str | None
) -> Iterator[int]:
    """A task for each partition, on one core or one GPU. Ray runs a lost worker's task again."""
    os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
    if not (address := address or os.environ.get("RAY_ADDRESS")):
        # Despite its name, this is what keeps a Ray of one machine on loopback, on any system.
        os.environ.setdefault("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", "0")
    try:
        import ray
    except ImportError:
        raise UsageError(
            "--engine ray needs the ray extra: pip install '.[ray]' in boxjax's folder."
        ) from None
    options: dict[str, Any] = {"logging_level": logging.ERROR, "log_to_driver": False}
    if address:
        ray.init(address, **options)
    else:
        # Ray's API server asks the clouds' metadata addresses where it runs, even with the
        # dashboard and usage statistics off. A job needs nothing of that server.
        with mock.patch("ray._private.node.Node.start_api_server"):
            ray.init("local", include_dashboard=False, **options)
    try:
        gpus = int(ray.cluster_resources().get("GPU", 0) > 0)
        # Without max_calls=0 a GPU worker would restart, and load its programs, for every task.
        remote: Any = ray.remote(num_cpus=1, num_gpus=gpus, max_calls=0, max_retries=5)(_on_worker)
        waiting = [remote.remote(folder, task, x, x == first, bool(gpus)) for x in partitions]
        while waiting:
            (done,), waiting = ray.wait(waiting)
            try:
                yield ray.get(done)
            except ray.exceptions.RayTaskError as error:
                raise error.cause from None
            except ray.exceptions.RayError as error:
                raise RunError(
                    f"Ray gave up on a partition ({type(error).__name__}). "
                    "Run the job again to resume."
                ) from None
    finally:
        ray.shutdown()


def _on_worker(folder: JobFolder, task: Task, partition: int, first: bool, gpu: bool) -> int:
    if not gpu:
        os.environ.setdefault("BOXJAX_THREADS", "1")
    return folder.run(task, partition, first)
