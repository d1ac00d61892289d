"""The command line and the server as real processes, on loopback."""

import contextlib
import json
import multiprocessing
import os
import runpy
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import grpc
from grpc_health.v1 import health_pb2, health_pb2_grpc

COMMAND = sys.executable, "-m", "boxjax"
_LONGEST_RUN = 400  # seconds

# Importing these takes three seconds, which is most of a small command's time. So a command is
# forked from a process that has imported them and done nothing else. It still imports boxjax.
_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(
    ["grpc", "jax", "narwhals", "pandas", "pyarrow.parquet", "scipy.sparse.linalg", "scipy.special"]
)


def boxjax(*arguments, status=0, cwd=None, **options):
    """Run a command. With any options of `_in_new_interpreter`, it starts from nothing."""
    arguments = list(map(str, arguments))
    done = _in_new_interpreter(arguments, cwd, **options) if options else _forked(arguments, cwd)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def _in_new_interpreter(arguments, cwd, env=None, prefix=(), **options):
    return subprocess.run(
        [*prefix, *COMMAND, *arguments],
        capture_output=True,
        text=True,
        timeout=_LONGEST_RUN,
        cwd=cwd,
        env=os.environ | (env or {}),
        **options,
    )


def _forked(arguments, cwd):
    with tempfile.TemporaryDirectory() as folder:
        outputs = Path(folder, "stdout"), Path(folder, "stderr")
        setting = arguments, cwd or os.getcwd(), dict(os.environ), outputs
        process = _FORKS.Process(target=_be_the_command, args=setting)
        process.start()
        process.join(_LONGEST_RUN)
        if process.is_alive():
            process.kill()
            raise TimeoutError(arguments)
        stdout, stderr = (path.read_text() for path in outputs)
    return subprocess.CompletedProcess(arguments, process.exitcode, stdout, stderr)


def _be_the_command(arguments, cwd, environment, outputs):
    for stream, path in zip((sys.stdout, sys.stderr), outputs, strict=True):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT), stream.fileno())
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv = ["boxjax", *arguments]
    runpy.run_module("boxjax", run_name="__main__")


def wait_until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.01)
    return found


class Server:
    def __init__(
        self, folder, *flags, port=0, env=None, command=(*COMMAND, "serve"), ready="serving"
    ):
        self.log = folder / f"server-{time.monotonic_ns()}.log"
        with self.log.open("w") as log:
            flags = ["--port", str(port), "--metrics-port", "0", *map(str, flags)]
            self.process = subprocess.Popen(
                [*command, *flags], stderr=log, env=os.environ | (env or {})
            )
        try:
            self.wait_for(ready)
        except BaseException:
            self.process.kill()
            raise
        self.address = self.wait_for("listening")["address"]
        self.port = int(self.address.rpartition(":")[2])

    def events(self):
        return [
            json.loads(line)
            for line in self.log.read_text().split("\n")[:-1]
            if line.startswith("{")
        ]

    def wait_for(self, event):
        def found():
            alive = self.process.poll() is None
            entry = next((x for x in self.events() if x["event"] == event), None)
            assert entry or alive, self.log.read_text()
            return entry

        return wait_until(found)

    def health(self, service=""):
        with grpc.insecure_channel(self.address) as channel:
            answer = health_pb2_grpc.HealthStub(channel).Check(
                health_pb2.HealthCheckRequest(service=service), timeout=30
            )
        return health_pb2.HealthCheckResponse.ServingStatus.Name(answer.status)

    def metric(self, prefix):
        import http.client

        with contextlib.closing(
            http.client.HTTPConnection("127.0.0.1", self.wait_for("listening")["metrics_port"])
        ) as link:
            link.request("GET", "/metrics")
            lines = link.getresponse().read().decode().splitlines()
        # A counter has no line before its first event, but a wrong name must not read as zero.
        declared = tuple(line.split()[2] for line in lines if line.startswith("# TYPE"))
        assert prefix.startswith(declared), f"no metric {prefix}"
        return sum(float(line.split()[-1]) for line in lines if line.startswith(prefix))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
