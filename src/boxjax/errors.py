"""What a `boxjax.Client` raises when a call fails."""

__all__ = [
    "DeadlineExceeded",
    "InvalidArgument",
    "Overloaded",
    "ServiceError",
    "Unauthenticated",
    "Unavailable",
]


class ServiceError(RuntimeError):
    """Any failed call."""


class InvalidArgument(ServiceError, ValueError):
    """The service refused the request as wrong or too large."""


class Unavailable(ServiceError):
    """No replica could be reached in the time allowed for retries."""


class Overloaded(ServiceError):
    """The service had no room for the work in the time allowed for retries."""


class DeadlineExceeded(ServiceError, TimeoutError):
    """The call took longer than the client's ``timeout``."""


class Unauthenticated(ServiceError):
    """The token was missing or wrong."""
