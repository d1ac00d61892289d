"""The RPCs as any gRPC client sees them."""

import itertools
import threading

import datasets
import grpc
import messages
import numpy as np
import pytest
from google.protobuf.descriptor import FieldDescriptor
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)
from messages import walks
from processes import boxjax, wait_until

import boxjax as bj
from boxjax.v1 import forecast_pb2 as pb


def test_every_request_on_a_stream_gets_its_answer_with_a_status_for_each_series(stub):
    data = walks(5)
    requests = (
        messages.forecast(i, [row, np.full(3, np.nan), np.ones(9)]) for i, row in enumerate(data)
    )
    found = {x.request_id: x.forecasts for x in stub.Forecast(requests)}
    expected = bj.fit(data, datasets.AIRLINE).forecast(3)
    for i in range(5):
        assert list(found[str(i)].statuses) == [pb.STATUS_OK, pb.STATUS_FAILED, pb.STATUS_FALLBACK]
        assert found[str(i)].intervals[0].upper[:3] == list(expected.upper[95][i])


def test_the_unary_forms_and_diagnostics(stub):
    y = walks(1)[0]
    details = pb.Details(diagnostics=True)
    fitted = stub.FitOnce(
        pb.FitRequest(series=messages.batch([y[:50]]), spec=messages.AIRLINE, details=details)
    )
    newer = stub.UpdateOnce(
        pb.UpdateRequest(models=fitted.models, series=messages.batch([y[50:]]))
    ).models
    found = stub.ForecastOnce(
        pb.ForecastRequest(models=newer, options=pb.ForecastOptions(horizon=2))
    )
    local = bj.fit(y[:50], datasets.AIRLINE)
    assert list(found.forecasts.mean) == list(local.update(y[50:]).forecast(2).mean[0])
    assert list(found.calendar.starts) == [60]
    assert {x.name: x.values[0] for x in fitted.diagnostics}["ljung_box"] == bj.diagnose.table(
        local
    ).ljung_box[0]


def test_a_bad_request_ends_the_stream_after_those_before_it_are_answered(stub):
    bad = messages.forecast("bad", walks(1), pb.ModelSpec(arima=pb.Arima(d=9)))
    answered = []
    with pytest.raises(grpc.RpcError) as raised:
        answered.extend(
            x.request_id for x in stub.Forecast(iter([messages.forecast("good", walks(1)), bad]))
        )
    assert (answered, raised.value.code()) == (["good"], grpc.StatusCode.INVALID_ARGUMENT)
    assert "'bad': d in order must be a whole number from 0 to 3" in raised.value.details()


def mutate(message, rng):
    """Spoil one field somewhere in the message."""
    field = rng.choice(
        [x for x in message.DESCRIPTOR.fields if not (x.message_type and x.is_repeated)]
    )
    if field.message_type:
        return mutate(getattr(message, field.name), rng)
    if field.type == FieldDescriptor.TYPE_DOUBLE:
        value = float(rng.choice([np.nan, np.inf, -np.inf, -1, 0, 1e308, 1e-320]))
    elif field.type in (FieldDescriptor.TYPE_STRING, FieldDescriptor.TYPE_BOOL):
        value = (
            str(rng.choice(["", "mean", "\n\0", "é" * 9000]))
            if field.type == FieldDescriptor.TYPE_STRING
            else True
        )
    else:
        signed = field.type != FieldDescriptor.TYPE_UINT32
        value = int(rng.choice([0, 1, 2**31 - 1, -(2**31) * signed]))
    if not field.is_repeated:
        return setattr(message, field.name, value)
    values, action = getattr(message, field.name), rng.integers(4)
    if action == 0 or not values:
        values.append(value)
    elif action == 1:
        values.pop()
    else:
        values[rng.integers(len(values))] = value


@pytest.mark.parametrize(
    "method",
    [
        "Forecast",
        *(pytest.param(x, marks=pytest.mark.slow) for x in ("Fit", "Stored", "Update", "Backtest")),
    ],
)
def test_malformed_messages_get_a_status_and_the_server_stays_up(stub, server, method):
    series, options = messages.batch(walks(2, 30)), pb.ForecastOptions(horizon=2, levels=[80])
    spec = pb.ModelSpec(arima=pb.Arima(d=1, q=1))
    models = stub.FitOnce(pb.FitRequest(series=series, spec=spec)).models
    call, valid = {
        "Fit": (stub.FitOnce, pb.FitRequest(series=series, spec=spec, start=models)),
        "Forecast": (
            stub.ForecastOnce,
            pb.ForecastRequest(series=series, spec=spec, options=options),
        ),
        "Stored": (stub.ForecastOnce, pb.ForecastRequest(models=models, options=options)),
        "Update": (stub.UpdateOnce, pb.UpdateRequest(models=models, series=series)),
        "Backtest": (
            stub.BacktestOnce,
            pb.BacktestRequest(series=series, spec=spec, options=options, origins=2),
        ),
    }[method]
    codes = set()
    for seed in range(400):
        request, rng = (
            type(valid).FromString(valid.SerializeToString()),
            np.random.default_rng(seed),
        )
        for _ in range(rng.integers(1, 3)):
            mutate(request, rng)
        try:
            call(request, timeout=200)
            codes.add(grpc.StatusCode.OK)
        except grpc.RpcError as error:
            assert error.code() == grpc.StatusCode.INVALID_ARGUMENT, (
                seed,
                error.details(),
                server.events()[-2:],
            )
            codes.add(error.code())
    assert len(codes) == 2
    assert server.health() == "SERVING"


def test_a_reader_that_stalls_is_not_read_from_and_blocks_nobody(stub, server, client):
    sent, most = itertools.count(), 3000
    request = messages.forecast("", walks(50), pb.ModelSpec(arima=pb.Arima(d=1)), horizon=90)
    stalled = stub.Forecast(request for _ in zip(range(most), sent, strict=False))
    history = []

    def settled():
        threading.Event().wait(0.3)
        history.append(server.metric('boxjax_requests_total{code="OK",method="Forecast"}'))
        return (
            len(history) > 3
            and history[0] < history[-1] == history[-3]
            and not server.metric("boxjax_queue_requests")
        )

    history.append(server.metric('boxjax_requests_total{code="OK",method="Forecast"}') - 1)
    wait_until(settled)
    assert client.forecast(walks(1), 2, model=datasets.AIRLINE).status[0] == "ok"
    assert next(sent) < most / 2
    stalled.cancel()


@pytest.mark.slow
def test_a_deadline_frees_the_queue(server):
    before = server.metric("boxjax_series_total")
    with bj.Client(server.address, timeout=1) as client, pytest.raises(bj.errors.DeadlineExceeded):
        client.forecast(walks(30_000, 100), 3, model=bj.AutoARIMA(12))
    wait_until(lambda: server.metric("boxjax_queue_requests") == 0, 20)
    assert server.metric("boxjax_series_total") - before < 15_000


def test_health_reflection_metrics_and_logs(server, client):
    before = server.metric('boxjax_series_total{status="failed"}')
    client.fit({"secret-id": [np.nan], "other": [987654.0, 1]}, bj.ARIMA())
    assert server.metric('boxjax_series_total{status="failed"}') == before + 1
    assert server.metric("boxjax_request_seconds_count") > 0
    assert server.health() == server.health("boxjax.v1.ForecastService") == "SERVING"
    with grpc.insecure_channel(server.address) as channel:
        assert (
            "boxjax.v1.ForecastService" in ProtoReflectionDescriptorDatabase(channel).get_services()
        )
    listening = server.wait_for("listening")
    assert listening["address"].startswith("127.0.0.1:")
    assert listening["devices"][0].startswith("cpu")
    assert server.events()[-1]["event"] == "answered"
    assert not any(text in server.log.read_text() for text in ("secret-id", "987654"))


@pytest.mark.slow
def test_a_second_server_on_the_port_and_a_missing_gpu_are_errors(server):
    assert "in use" in boxjax("serve", "--port", server.port, status=1).stderr
    assert (
        "--device cpu"
        in boxjax(
            "serve", "--port", 0, status=1, env={"BOXJAX_DEVICE": "gpu", "CUDA_VISIBLE_DEVICES": ""}
        ).stderr
    )


@pytest.mark.slow
def test_the_command_line_gives_the_same_through_a_server(server):
    arguments = (
        "forecast",
        datasets.EXAMPLE,
        "--horizon",
        2,
        "--order",
        "0,1,1",
        "--seasonal-order",
        "0,1,1",
    )
    before = server.metric('boxjax_series_total{status="ok"}')
    remote = boxjax(*arguments, "--server", server.address).stdout
    assert server.metric('boxjax_series_total{status="ok"}') > before
    assert remote.count("\n") == 1 + 2 * 146
    assert remote == boxjax(*arguments).stdout
