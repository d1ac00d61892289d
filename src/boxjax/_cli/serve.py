"""``boxjax serve``."""

from argparse import Namespace
from dataclasses import fields
from typing import Any

from boxjax_server.settings import Settings, parse_warmup, read_tokens

from boxjax._base import checks as check


def serve(arguments: Namespace) -> None:
    given: dict[str, Any] = vars(arguments) | {
        "warmup": tuple(parse_warmup(text) for text in (arguments.warmup or "").split()),
        "tokens": read_tokens(arguments.token_file),
    }
    settings = Settings(**{field.name: given[field.name] for field in fields(Settings)})
    level = check.choice("--log-level", arguments.log_level, ("debug", "info", "warning", "error"))
    # Imported only now, so that a wrong setting is reported without waiting for JAX.
    from boxjax_server import run, telemetry

    telemetry.configure_logging(level)
    run.serve(settings)
