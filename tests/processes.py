"""The command line and the server as real processes, on loopback."""

import contextlib
import json
import os
import subprocess
import sys
import time

import grpc
from grpc_health.v1 import health_pb2, health_pb2_grpc

COMMAND = sys.executable, "-m", "boxjax"


def boxjax(*arguments, status=0, env=None, prefix=(), **options):
    done = subprocess.run(
        [*prefix, *COMMAND, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=400,
        env=os.environ | (env or {}),
        **options,
    )
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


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
