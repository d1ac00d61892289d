"""Checks the bearer token of each call. Health checks and reflection need none."""

import hashlib
import hmac
from collections.abc import Awaitable, Callable
from typing import Any

import grpc

from boxjax_server.telemetry import Metrics

_OPEN_METHOD_PREFIXES = ("/grpc.health.", "/grpc.reflection.")


class TokenCheck(grpc.aio.ServerInterceptor):
    """Refuses a call without a known token, before any of its messages is parsed."""

    def __init__(self, tokens: tuple[bytes, ...], metrics: Metrics) -> None:
        # Digests are all of one length, so comparing them does not reveal the length of a token.
        self._digests = [hashlib.sha256(token).digest() for token in tokens]
        self._metrics = metrics

    async def intercept_service(
        self, continuation: Callable[[Any], Awaitable[Any]], handler_call_details: Any
    ) -> Any:
        """Return the call's own handler if the call may go on, or else one that refuses it."""
        metadata = dict(handler_call_details.invocation_metadata or ())
        is_open = handler_call_details.method.startswith(_OPEN_METHOD_PREFIXES)
        if is_open or self._accepts(metadata.get("authorization", "")):
            return await continuation(handler_call_details)
        # A streaming handler suits every kind of method, and starts without reading a message.
        return grpc.stream_stream_rpc_method_handler(self._refuse)

    def _accepts(self, authorization: str) -> bool:
        scheme, _, token = authorization.partition(" ")
        digest = hashlib.sha256(token.strip().encode(errors="replace")).digest()
        # Every token is compared, so that the time taken does not reveal which one matched.
        matches = [hmac.compare_digest(digest, known) for known in self._digests]
        return scheme.lower() == "bearer" and any(matches)

    async def _refuse(self, _requests: Any, context: Any) -> None:
        self._metrics.refused("any", grpc.StatusCode.UNAUTHENTICATED)
        await context.abort(
            grpc.StatusCode.UNAUTHENTICATED,
            "The token is missing or wrong. Send 'authorization: Bearer <token>', "
            "or set BOXJAX_TOKEN.",
        )
