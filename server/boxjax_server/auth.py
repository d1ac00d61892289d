"""Bearer tokens. Health checks and reflection need none."""

import hashlib
import hmac
from collections.abc import Awaitable, Callable
from typing import Any

import grpc

from boxjax_server.telemetry import Metrics

_OPEN = "/grpc.health.", "/grpc.reflection."


class TokenCheck(grpc.aio.ServerInterceptor):
    """Refuses a call before any of its messages is parsed."""

    def __init__(self, tokens: tuple[bytes, ...], metrics: Metrics) -> None:
        # Digests are all of one length, so the comparison does not reveal a token's.
        self._digests = [hashlib.sha256(token).digest() for token in tokens]
        self._metrics = metrics

    def _accepts(self, header: str) -> bool:
        scheme, _, token = header.partition(" ")
        digest = hashlib.sha256(token.strip().encode(errors="replace")).digest()
        matches = [hmac.compare_digest(digest, known) for known in self._digests]
        return scheme.lower() == "bearer" and any(matches)

    async def intercept_service(
        self, continuation: Callable[[Any], Awaitable[Any]], handler_call_details: Any
    ) -> Any:
        header = dict(handler_call_details.invocation_metadata or ()).get("authorization", "")
        if handler_call_details.method.startswith(_OPEN) or self._accepts(header):
            return await continuation(handler_call_details)
        return grpc.stream_stream_rpc_method_handler(self._refuse)

    async def _refuse(self, _: Any, context: Any) -> None:
        self._metrics.refused("any", grpc.StatusCode.UNAUTHENTICATED)
        await context.abort(
            grpc.StatusCode.UNAUTHENTICATED,
            "The token is missing or wrong. Send 'authorization: Bearer <token>', "
            "or set BOXJAX_TOKEN.",
        )
