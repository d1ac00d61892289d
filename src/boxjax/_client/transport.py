"""Gets every request of a call answered once, over any replicas that can be reached."""

import contextvars
import itertools
import random
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import grpc

from boxjax import errors
from boxjax._base.errors import UsageError
from boxjax.v1.forecast_pb2_grpc import ForecastServiceStub

_WINDOW = 6  # unanswered requests on one stream
_RETRIED = (
    grpc.StatusCode.UNAVAILABLE,
    grpc.StatusCode.RESOURCE_EXHAUSTED,
    grpc.StatusCode.CANCELLED,
)
_ERRORS: dict[grpc.StatusCode, type[errors.ServiceError]] = {
    grpc.StatusCode.INVALID_ARGUMENT: errors.InvalidArgument,
    grpc.StatusCode.UNAVAILABLE: errors.Unavailable,
    grpc.StatusCode.RESOURCE_EXHAUSTED: errors.Overloaded,
    grpc.StatusCode.DEADLINE_EXCEEDED: errors.DeadlineExceeded,
    grpc.StatusCode.UNAUTHENTICATED: errors.Unauthenticated,
}
_OPTIONS = [
    ("grpc.max_receive_message_length", -1),
    ("grpc.lb_policy_name", "round_robin"),
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 1000),
    ("grpc.keepalive_time_ms", 30_000),
    ("grpc.http2.max_pings_without_data", 0),
    ("grpc.use_local_subchannel_pool", 1),
]


class Cancellation:
    """Ends the exchanges of one call from another thread."""

    def __init__(self) -> None:
        self.requested = False
        self.exchanges: list[_Exchange] = []

    def cancel(self) -> None:
        self.requested = True
        for exchange in self.exchanges:
            exchange.fail(errors.ServiceError("The call was cancelled."))


cancellation: contextvars.ContextVar[Cancellation | None] = contextvars.ContextVar(
    "boxjax", default=None
)


@dataclass(frozen=True)
class Policy:
    token: str | None
    timeout: float | None
    retry_for: float
    streams: int


class Transport:
    def __init__(
        self, addresses: Sequence[str], credentials: grpc.ChannelCredentials | None, policy: Policy
    ) -> None:
        self.addresses, self.policy, self.closed = addresses, policy, False
        self._channels = [
            grpc.secure_channel(address, credentials, _OPTIONS)
            if credentials
            else grpc.insecure_channel(address, _OPTIONS)
            for address in addresses
        ]
        self.stubs = [ForecastServiceStub(channel) for channel in self._channels]
        self.turn = itertools.count(random.randrange(len(addresses)))
        self.has_answered = False

    def close(self) -> None:
        self.closed = True
        for channel in self._channels:
            channel.close()

    def exchange(
        self,
        method: str,
        count: int,
        request: Callable[[int], Any],
        answer: Callable[[int, Any], Any],
    ) -> list[Any]:
        """``answer(i, response)`` for the response to each ``request(i)``, in order."""
        if self.closed:
            raise UsageError("The client is closed. Make a new one.")
        exchange = _Exchange(self, method, count, request, answer)
        if (outside := cancellation.get()) is not None:
            outside.exchanges.append(exchange)
            if outside.requested:
                outside.cancel()
        return exchange.run()


class _Exchange:
    """Each driver keeps one stream busy with requests from a shared queue."""

    def __init__(
        self,
        transport: Transport,
        method: str,
        count: int,
        request: Callable[[int], Any],
        answer: Callable[[int, Any], Any],
    ) -> None:
        self._transport, self._method, self._request, self._answer = (
            transport,
            method,
            request,
            answer,
        )
        self._waiting, self._count = deque(range(count)), count
        self._results: dict[int, Any] = {}
        self._error: BaseException | None = None
        self._calls: set[Any] = set()
        self._changed = threading.Condition()
        timeout = transport.policy.timeout
        self._deadline = None if timeout is None else time.monotonic() + timeout
        self._failing_since: float | None = None

    def run(self) -> list[Any]:
        transport = self._transport
        drivers = min(len(transport.stubs) * transport.policy.streams, self._count)
        self._window = min(_WINDOW, -(-self._count // drivers))
        first = next(transport.turn)
        others = [
            threading.Thread(target=self._drive, args=(first + i,), daemon=True)
            for i in range(1, drivers)
        ]
        for thread in others:
            thread.start()
        self._drive(first)
        try:
            with self._changed:
                self._changed.wait_for(self._over)
        except BaseException as error:
            self.fail(error)
        if self._error is not None:
            raise self._error
        return [self._results[i] for i in range(self._count)]

    def _over(self) -> bool:
        return self._error is not None or len(self._results) == self._count

    def fail(self, error: BaseException) -> None:
        with self._changed:
            self._error = self._error or error
            self._changed.notify_all()
            calls = list(self._calls)
        for call in calls:
            call.cancel()

    def _drive(self, replica: int) -> None:
        failures = 0
        try:
            while self._waiting and self._error is None:
                try:
                    self._stream(replica % len(self._transport.stubs))
                except grpc.RpcError as error:
                    failures += 1
                    self._back_off(error, failures)
                    replica += 1
        except BaseException as error:
            self.fail(error)

    def _stream(self, replica: int) -> None:
        sent: set[int] = set()
        ended = threading.Event()

        def requests() -> Iterator[Any]:
            while True:
                with self._changed:
                    self._changed.wait_for(lambda: len(sent) < self._window or ended.is_set())
                    if ended.is_set() or not self._waiting:
                        return
                    sent.add(index := self._waiting.popleft())
                try:
                    message = self._request(index)
                except Exception as error:
                    return self.fail(error)
                message.request_id = str(index)
                yield message

        token = self._transport.policy.token
        call = getattr(self._transport.stubs[replica], self._method)(
            requests(),
            timeout=None if self._deadline is None else self._deadline - time.monotonic(),
            metadata=[("authorization", f"Bearer {token}")] if token else None,
        )
        with self._changed:
            self._calls.add(call)
            if self._error is not None:
                call.cancel()
        try:
            for response in call:
                index = int(response.request_id)
                result = self._answer(index, response)
                with self._changed:
                    self._results[index], self._failing_since = result, None
                    self._transport.has_answered = True
                    sent.remove(index)
                    self._changed.notify_all()
        finally:
            call.cancel()
            with self._changed:
                ended.set()
                self._calls.discard(call)
                self._waiting.extendleft(sorted(sent, reverse=True))
                self._changed.notify_all()

    def _back_off(self, error: Any, failures: int) -> None:
        """Wait before the next replica's turn, or raise if retrying is of no use."""
        transport, now, code = self._transport, time.monotonic(), error.code()
        details = (error.details() or "").rstrip(".")
        if code == grpc.StatusCode.RESOURCE_EXHAUSTED and "larger than max" in details:
            raise errors.InvalidArgument(
                f"{details}. Raise the server's --max-message-mb."
            ) from None
        self._failing_since = since = self._failing_since or now
        # A wrong address should not take as long to report as a restart may take.
        patience = (
            transport.policy.retry_for
            if transport.has_answered
            else min(transport.policy.retry_for, 3)
        )
        spent = now - since >= patience and failures >= len(transport.stubs)
        if code not in _RETRIED or transport.closed or spent:
            if code == grpc.StatusCode.UNAVAILABLE:
                details = (
                    f"No service answers at {', '.join(transport.addresses)} ({details}). "
                    "Check the "
                    "address and the TLS settings, and that `boxjax serve` is running"
                )
            raise _ERRORS.get(code, errors.ServiceError)(f"{details}.") from None
        if failures % len(transport.stubs) == 0:
            delay = min(0.05 * 2 ** min(failures // len(transport.stubs), 6), 2) * random.uniform(
                0.5, 1
            )
            with self._changed:
                self._changed.wait_for(self._over, delay)
