"""The entry point: turns errors into short messages and exit statuses."""

import errno
import os
import signal
import sys
from argparse import Namespace
from typing import NoReturn

from boxjax._cli.arguments import parser


def main() -> NoReturn:
    """Exit with 0 when done, 1 for a failure at run time, 2 for bad usage or unreadable input."""
    arguments = parser().parse_args()
    for number in signal.SIGINT, signal.SIGTERM:
        signal.signal(number, signal.default_int_handler)
    try:
        sys.exit(_run(arguments))
    except KeyboardInterrupt:
        _leave(130, "Interrupted. No file was left half written.")
    except BrokenPipeError:
        _leave(1, None)
    except (ValueError, FileNotFoundError, IsADirectoryError, ImportError) as error:
        _leave(2, str(error))
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = "Free some space" if full else "Check the path and its permissions"
        _leave(1, f"{str(error).rstrip('.')}. {remedy}, and run it again.")
    except MemoryError as error:
        _leave(1, str(error) or "Out of memory. Use --job with more --partitions.")
    except RuntimeError as error:
        _leave(1, str(error))


def _run(arguments: Namespace) -> int:
    if arguments.command == "serve":
        from boxjax._cli.serve import serve

        return serve(arguments)
    from boxjax._cli import commands

    return commands.run(arguments)


def _leave(status: int, message: str | None) -> NoReturn:
    """At once: threads may still be inside a long program that nobody waits for."""
    if message:
        shown = "".join(c if c.isprintable() else repr(c)[1:-1] for c in message)
        print(f"boxjax: {shown}", file=sys.stderr, flush=True)
    os._exit(status)
