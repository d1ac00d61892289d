"""The server's life: start, warm up, serve, drain."""

import asyncio
import logging
import signal
import socket
import ssl

import grpc
import jax
import numpy as np
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection
from prometheus_client import start_http_server

import boxjax
from boxjax._base.errors import RunError, UsageError
from boxjax._engine import programs, workers
from boxjax._model.specs import Model
from boxjax.v1 import forecast_pb2, forecast_pb2_grpc
from boxjax_server import telemetry
from boxjax_server.auth import TokenCheck
from boxjax_server.batcher import Batcher
from boxjax_server.servicer import Servicer
from boxjax_server.settings import Settings

_SERVICE = forecast_pb2.DESCRIPTOR.services_by_name["ForecastService"].full_name


def serve(settings: Settings) -> None:
    """Serve until SIGTERM or Ctrl-C."""
    # Otherwise programs take turns on one thread for each core, and small calls wait for bulk ones.
    jax.config.update("jax_cpu_enable_async_dispatch", False)
    _choose_device(settings.device)
    programs.allowance.kept = settings.max_programs
    asyncio.run(_serve(settings))


def _choose_device(wanted: str) -> None:
    if wanted != "auto":
        jax.config.update("jax_platforms", "cpu" if wanted == "cpu" else "cuda")
    try:
        jax.local_devices()
    except (RuntimeError, AssertionError):
        raise RunError(
            "JAX finds no such device. For a GPU install the cuda12 or cuda13 extra and check the "
            "driver, or else pass --device cpu."
        ) from None


def _credentials(settings: Settings) -> grpc.ServerCredentials | None:
    if settings.tls_cert is None or settings.tls_key is None:
        return None
    pair = settings.tls_key.read_bytes(), settings.tls_cert.read_bytes()
    roots = settings.client_ca.read_bytes() if settings.client_ca else None
    try:  # gRPC would only say that it cannot bind
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(settings.tls_cert, settings.tls_key, password="")
        if settings.client_ca:
            context.load_verify_locations(settings.client_ca)
    except ssl.SSLError:
        raise UsageError(
            "The TLS files are not usable. They must be PEM, "
            "and the key unencrypted and the certificate's own."
        ) from None
    return grpc.ssl_server_credentials([pair], roots, require_client_auth=roots is not None)


def _listen(server: grpc.aio.Server, settings: Settings) -> str:
    host = settings.host.strip("[]")
    host, credentials = f"[{host}]" if ":" in host else host, _credentials(settings)
    address = f"{host}:{settings.port}"
    try:
        # gRPC is content with any one of a name's addresses, though another server holds the rest.
        first = settings.addresses[0]
        family = socket.AF_INET6 if ":" in first else socket.AF_INET
        socket.create_server((first, settings.port), family=family).close()
        port = (
            server.add_secure_port(address, credentials)
            if credentials
            else server.add_insecure_port(address)
        )
    except (OSError, RuntimeError):
        raise RunError(
            f"Cannot listen on {address}: the port is in use, "
            "or the address is not this machine's. "
            "Stop the other server, or pass another --port."
        ) from None
    return f"{host}:{port}"


def _warm_up(models: tuple[Model, ...], stop: asyncio.Event) -> None:
    """Compile what ordinary series of these models need, on every device."""
    for model in models:
        if stop.is_set():
            return
        period = int(model.period or 1)  # type: ignore[arg-type]
        length = max(120, 8 * period)
        noise = np.random.default_rng(0).standard_normal((3, 32 * workers.worker_count(), length))
        season = np.sin(2 * np.pi * np.arange(length) / period) * noise[2, :, :1]
        fit = boxjax.fit(
            noise[0] + 0.2 * noise[1].cumsum(axis=1) + 2 * season, model, progress=False
        )
        fit.forecast(12)
        fit.coefficients()


async def _serve(settings: Settings) -> None:
    loop, stop = asyncio.get_running_loop(), asyncio.Event()
    for number in signal.SIGTERM, signal.SIGINT:
        signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop.set))
    batcher = Batcher(settings.max_queue_seconds, settings.batch_wait_ms / 1000)
    metrics = telemetry.Metrics(batcher)
    servicer, checks = Servicer(settings, batcher, metrics), health.aio.HealthServicer()
    server = grpc.aio.server(
        interceptors=[TokenCheck(settings.tokens, metrics)] if settings.tokens else [],
        maximum_concurrent_rpcs=settings.max_calls,
        options=[
            ("grpc.so_reuseport", 0),
            ("grpc.max_receive_message_length", settings.max_message_mb << 20),
            ("grpc.http2.min_ping_interval_without_data_ms", 10_000),
        ],
    )
    forecast_pb2_grpc.add_ForecastServiceServicer_to_server(servicer, server)
    health_pb2_grpc.add_HealthServicer_to_server(checks, server)
    reflection.enable_server_reflection(
        [_SERVICE, health.SERVICE_NAME, reflection.SERVICE_NAME], server
    )

    async def report(serving: bool) -> None:
        states = health_pb2.HealthCheckResponse
        for name in "", _SERVICE:
            await checks.set(name, states.SERVING if serving else states.NOT_SERVING)

    await report(False)
    await checks.set("liveness", health_pb2.HealthCheckResponse.SERVING)
    address, metrics_port = _listen(server, settings), None
    if settings.metrics_port is not None:
        try:
            metrics_port = start_http_server(
                settings.metrics_port, settings.addresses[0], metrics.registry
            )[0].server_port
        except OSError:
            raise RunError(
                f"Port {settings.metrics_port} is in use. Pass another --metrics-port."
            ) from None
    await server.start()
    devices = [
        f"{device.platform}:{device.id} ({device.device_kind})" for device in jax.local_devices()
    ]
    telemetry.log(
        "listening",
        address=address,
        devices=devices,
        metrics_port=metrics_port,
        version=boxjax.__version__,
    )
    if settings.tokens and not settings.tls_cert and not settings.is_loopback:
        telemetry.log("tokens cross the network unencrypted; set --tls-cert", logging.WARNING)

    try:
        await loop.run_in_executor(None, _warm_up, settings.warmup, stop)
        if not stop.is_set():
            programs.allowance.recent.clear()
            programs.allowance.per_hour = settings.max_compiles_per_hour
            await report(True)
            telemetry.log("serving")
        await stop.wait()
        await report(False)
        telemetry.log("draining")
        await asyncio.sleep(settings.drain_delay)
    finally:
        servicer.draining.set()
        await checks.enter_graceful_shutdown()
        await server.stop(settings.drain_timeout)
        batcher.close()
    telemetry.log("stopped")
