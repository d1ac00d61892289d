import grpc
import pytest
from processes import Server

import boxjax as bj
from boxjax.v1.forecast_pb2_grpc import ForecastServiceStub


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
