import os
from pathlib import Path

import grpc
import pytest
from processes import Server

import boxjax as bj
from boxjax.v1.forecast_pb2_grpc import ForecastServiceStub

# One cache for all test processes, apart from the user's own.
os.environ.setdefault("BOXJAX_CACHE_DIR", str(Path(__file__).parent.parent / ".test_cache"))
os.environ["JAX_PLATFORMS"] = "cpu"
os.environ["MPLBACKEND"] = "Agg"
os.environ.pop("BOXJAX_TOKEN", None)


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("server"), "--log-level", "debug") as running:
        yield running


@pytest.fixture
def client(server):
    with bj.Client(server.address) as connected:
        yield connected


@pytest.fixture
def stub(server):
    with grpc.insecure_channel(server.address) as channel:
        yield ForecastServiceStub(channel)
