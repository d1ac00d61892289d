"""The server's ports: the service's own, with or without TLS, and that of its metrics."""

import socket
import ssl

import grpc
from prometheus_client import start_http_server

from boxjax._base.errors import RunError, UsageError
from boxjax_server.settings import Settings
from boxjax_server.telemetry import Metrics


def listen(server: grpc.aio.Server, settings: Settings) -> str:
    """Returns the address, with the port that was taken."""
    host = settings.host.strip("[]")
    if ":" in host:
        host = f"[{host}]"
    address = f"{host}:{settings.port}"
    credentials = _credentials(settings)
    try:
        # gRPC is content with any one of a name's addresses, though another server holds the rest.
        first = settings.addresses[0]
        family = socket.AF_INET6 if ":" in first else socket.AF_INET
        socket.create_server((first, settings.port), family=family).close()
        if credentials is None:
            port = server.add_insecure_port(address)
        else:
            port = server.add_secure_port(address, credentials)
    except (OSError, RuntimeError):
        raise RunError(
            f"Cannot listen on {address}: the port is in use, "
            "or the address is not this machine's. "
            "Stop the other server, or pass another --port."
        ) from None
    return f"{host}:{port}"


def serve_metrics(metrics: Metrics, settings: Settings) -> int | None:
    """Returns the port that was taken, if metrics are wanted."""
    port = settings.metrics_port
    if port is None:
        return None
    try:
        server, _ = start_http_server(port, settings.addresses[0], metrics.registry)
    except OSError:
        raise RunError(f"Port {port} is in use. Pass another --metrics-port.") from None
    return server.server_port


def _credentials(settings: Settings) -> grpc.ServerCredentials | None:
    if settings.tls_cert is None or settings.tls_key is None:
        return None
    key_and_chain = settings.tls_key.read_bytes(), settings.tls_cert.read_bytes()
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
    return grpc.ssl_server_credentials(
        [key_and_chain], roots, require_client_auth=roots is not None
    )
