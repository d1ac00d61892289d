"""Every command and flag. Importing this is quick, so that ``--help`` is."""

import argparse
import codecs
import os
from pathlib import Path
from typing import Any, NoReturn

import boxjax


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"boxjax: {message}. See '{self.prog} --help'.\n")


def _list_of(kind: type, example: str, count: int | None = None) -> Any:
    def parse(text: str) -> tuple:
        try:
            items = tuple(
                kind(item.strip()) for item in text.strip("()").split(",") if item.strip()
            )
        except ValueError:
            items = None
        if items is None or count not in (None, len(items)):
            raise argparse.ArgumentTypeError(f"must be like {example}, not {text!r}")
        return items

    return parse


def _between(kind: type, least: float, most: float) -> Any:
    def parse(text: str) -> Any:
        try:
            if least <= (value := kind(text)) <= most:
                return value
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"must be from {least:g} to {most:g}, not {text!r}")

    return parse


def _fourier(text: str) -> tuple[float, int | None]:
    period, _, pairs = text.partition(":")
    return float(period), int(pairs) if pairs else None


def _box_cox(text: str) -> float | str:
    return text if text == "auto" else _between(float, -2, 2)(text)


def _separator(text: str) -> str:
    text = "\t" if text in ("tab", "\\t") else text
    if len(text) != 1 or not text.isascii() or text in '"\r\n':
        raise argparse.ArgumentTypeError("must be one character, or 'tab'")
    return text


def _encoding(text: str) -> str:
    try:
        "".encode(text)
        return codecs.lookup(text).name.replace("utf-8-sig", "utf-8").replace("utf-8", "utf-8-sig")
    except LookupError:
        raise argparse.ArgumentTypeError(f"must be like utf-8 or cp1252, not {text!r}") from None


def _date_format(text: str) -> str:
    if text not in ("day-first", "month-first", "number") and "%" not in text:
        raise argparse.ArgumentTypeError("must be day-first, month-first, number or a pattern")
    return text


def _add_model(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("model (automatic without --order)").add_argument
    add("--order", type=_list_of(int, "1,1,1", 3), metavar="p,d,q")
    add("--seasonal-order", type=_list_of(int, "0,1,1", 3), metavar="P,D,Q")
    add(
        "--period",
        type=_list_of(float, "12 or 24,168"),
        metavar="S",
        help="by default from the timestamps",
    )
    add("--constant", action=argparse.BooleanOptionalAction, help="a mean or a drift")
    add("--method", help="with --order: ml, css, uls, yule_walker, burg or ols")
    add("--criterion", help="aicc, aic or bic")
    add("--search", help="stepwise or grid")
    add("--combine", type=int, metavar="K", help="average the best K models")
    add("--box-cox", type=_box_cox, metavar="POWER", help="a number, or auto")
    add("--fourier", type=_list_of(_fourier, "168 or 168:3"), metavar="S[:PAIRS],...")  # type: ignore[arg-type]
    add(
        "--exog",
        type=_list_of(str, "price,promo"),
        default=(),
        metavar="COLUMNS",
        help="the regressors",
    )


def _add_input(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("input (recognised unless given)").add_argument
    for role in "id", "time", "value":
        add(f"--{role}-col", metavar="NAME")
    add("--layout", choices=("long", "wide"))
    add("--encoding", type=_encoding)
    add("--separator", type=_separator, metavar="CHARACTER")
    add("--decimal", choices=(".", ","), metavar="MARK", help="a point or a comma")
    add(
        "--date-format",
        type=_date_format,
        metavar="FORMAT",
        help="day-first, month-first, number, or like %%d.%%m.%%Y",
    )
    add("--sheet", metavar="NAME", help="of a workbook")
    add("--skip-rows", type=_between(int, 0, 150), metavar="N", help="rows above the header")
    add("--freq", help="the step between timestamps, such as D or 15min")
    add(
        "--absent", choices=("gap", "zero"), default="gap", help="what a timestamp without a row is"
    )
    add(
        "--duplicates",
        choices=("fail", "sum"),
        default="fail",
        help="what to do with a repeated timestamp",
    )


def _add_outlook(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("forecast").add_argument
    add("--horizon", type=int, required=True, metavar="H", help="steps ahead")
    add(
        "--levels", type=_list_of(float, "80,95"), default=(80, 95), help="of the intervals (80,95)"
    )
    add("--intervals", default="adjusted", help="adjusted, plugin, bootstrap or conformal")
    add(
        "--bias-adjust",
        action="store_true",
        help="after --box-cox, the mean rather than the median",
    )
    add("--floor", type=float)
    add("--ceiling", type=float)
    add(
        "--future",
        metavar="FILE",
        help="future regressors; by default the rows after the last value",
    )


def _add_job(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("large jobs").add_argument
    add("--job", metavar="FOLDER", help="work in partitions, kept here so that a rerun resumes")
    add(
        "--partitions",
        type=_between(int, 1, 512),
        metavar="N",
        help="by default from the input's size",
    )
    add("--engine", choices=("local", "ray"), default="local")
    add(
        "--ray-address",
        metavar="ADDRESS",
        help="of a cluster; by default Ray starts on this machine",
    )


def _add_running(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("running").add_argument
    add("--strict", action="store_true", help="exit with 1 if any series failed")
    add("--status", metavar="FILE", help="write each series' status and reason")
    add("--quiet", action="store_true", help="no progress or summary")
    add("--server", metavar="ADDRESS", help="send the work to a service; its token is BOXJAX_TOKEN")
    add("--tls", action="store_true", help="reach it by TLS")
    for name, text in (
        ("ca", "certificates to trust"),
        ("cert", "for mutual TLS"),
        ("key", "for mutual TLS"),
    ):
        add(f"--tls-{name}", metavar="PEM", help=text)


def _add_serving(parser: argparse.ArgumentParser) -> None:
    def add(flag: str, kind: Any, default: Any, text: str) -> None:
        given = os.environ.get("BOXJAX_" + flag[2:].upper().replace("-", "_")) or default
        text += "" if default is None else f" ({default})"
        parser.add_argument(flag, type=kind, default=given, help=text, metavar="X")

    port, many, seconds = _between(int, 0, 65535), _between(int, 1, 10**6), _between(float, 0, 1e6)
    add("--host", str, "127.0.0.1", "the address to listen on")
    add("--port", port, 50051, "0 takes a free one")
    add("--metrics-port", port, None, "serve Prometheus metrics on this port")
    add("--device", str, "auto", "auto, cpu or gpu")
    add(
        "--warmup",
        str,
        None,
        "models to compile first, with spaces between: 'auto/12 0,1,1/0,1,1/12'",
    )
    add("--tls-cert", Path, None, "a PEM certificate chain")
    add("--tls-key", Path, None, "its PEM key")
    add("--client-ca", Path, None, "require client certificates signed by these")
    add("--token-file", Path, None, "require one of its tokens, or BOXJAX_TOKEN")
    anonymous = os.environ.get("BOXJAX_ALLOW_ANONYMOUS", "").lower() in ("1", "true", "yes")
    parser.add_argument(
        "--allow-anonymous",
        action="store_true",
        default=anonymous,
        help="listen beyond loopback with no token or client certificate",
    )
    add("--max-message-mb", _between(int, 1, 2047), 32, "the largest request")
    add("--max-request-seconds", seconds, 600, "estimated core-seconds of one request")
    add("--max-queue-seconds", seconds, 10, "estimated seconds of work in each queue")
    add("--max-calls", many, 1024, "calls open at once")
    add("--max-programs", many, 128, "compiled programs kept in memory")
    add("--max-compiles-per-hour", _between(int, 0, 10**6), 200, "after the warm-up")
    add("--batch-wait-ms", _between(float, 0, 1000), 1, "how long work waits for more like it")
    add("--drain-delay", seconds, 0, "seconds to go on serving after SIGTERM")
    add("--drain-timeout", seconds, 600, "seconds that accepted work then gets")
    add("--log-level", str.lower, "info", "debug, info, warning or error")


def parser() -> argparse.ArgumentParser:
    root = _Parser(prog="boxjax", description="Box-Jenkins forecasting for many series at once.")
    root.add_argument("--version", action="version", version=f"boxjax {boxjax.__version__}")
    commands = root.add_subparsers(dest="command", metavar="COMMAND", required=True)
    inputs = "CSV, TSV, Parquet or xlsx files, a folder, a glob, or - for standard input"

    def command(name: str, text: str, output: str, required: bool, *groups: Any) -> Any:
        one = commands.add_parser(
            name, help=text, description=text.capitalize() + ".", usage=_USAGES[name]
        )
        if name == "update":
            one.add_argument("models", metavar="MODELS")
        one.add_argument(
            "inputs", nargs="*" if name == "forecast" else "+", metavar="INPUT", help=inputs
        )
        one.add_argument("-o", "--output", required=required, metavar="OUT", help=output)
        for group in (*groups, _add_input, _add_running):
            group(one)
        return one.add_argument

    table = "a .csv, .tsv, .csv.gz or .parquet file; by default CSV on standard output"
    add = command(
        "forecast",
        "forecast series, or stored models",
        table,
        False,
        _add_outlook,
        _add_model,
        _add_job,
    )
    add("--models", help="forecast from these in place of INPUT")
    add = command("fit", "fit models and store them", "the model file", True, _add_model, _add_job)
    add("--start", metavar="MODELS", help="start from these models' coefficients")
    command("update", "take new observations into stored models", "the model file", True)
    add = command("backtest", "score forecasts from past origins", table, False, _add_model)
    add("--horizon", type=int, required=True, metavar="H")
    add("--origins", type=int, default=5, metavar="N", help="how many (5)")
    add("--step", type=int, default=1, help="between origins (1)")
    add("--strategy", default="refit", help="held, refit (the default) or reselect")
    add("--level", type=float, default=95, help="of the intervals (95)")
    add(
        "--by",
        choices=("series", "horizon", "origin", "all", "forecast"),
        default="series",
        help="what a row is",
    )
    add = command("report", "write an HTML page about the fits", "the page", True, _add_model)
    add("--horizon", type=int, metavar="H", help="of the forecasts drawn; by default a season")
    text = "Run the gRPC service. Each flag can also be set in the environment, as in BOXJAX_PORT."
    _add_serving(
        commands.add_parser(
            "serve", help="run the gRPC service", description=text, usage=_USAGES["serve"]
        )
    )
    return root


_USAGES = {
    "forecast": "boxjax forecast (INPUT | --models MODELS) --horizon H [-o OUT] [options]",
    "fit": "boxjax fit INPUT -o MODELS [options]",
    "update": "boxjax update MODELS INPUT -o MODELS [options]",
    "backtest": "boxjax backtest INPUT --horizon H [-o OUT] [options]",
    "report": "boxjax report INPUT -o PAGE [options]",
    "serve": "boxjax serve [options]",
}
