"""Whose fault an error is, and how to see where it came from."""

import os
import subprocess
import sys

import grpc
import messages
import pytest
from datasets import EXAMPLE
from processes import COMMAND, Server, boxjax

from boxjax.v1.forecast_pb2_grpc import ForecastServiceStub

ARGUMENTS = "forecast", str(EXAMPLE), "--horizon", "2"


def with_a_fault_in(module, function):
    """The command, with a function that raises what a slip with NumPy would."""
    code = (
        f"import {module} as faulty\n"
        "def fault(*_): raise ValueError('operands could not be broadcast')\n"
        f"faulty.{function} = fault\n"
        "from boxjax._cli.main import main; main()"
    )
    return sys.executable, "-c", code


def run(*command, **environment):
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)


@pytest.mark.slow
def test_an_internal_error_is_not_bad_usage():
    done = run(*with_a_fault_in("boxjax._data.gridding", "in_order"), *ARGUMENTS, "--quiet")
    assert done.returncode == 1
    (line,) = done.stderr.splitlines()
    assert line.startswith("boxjax: Internal error (ValueError: operands could not be broadcast)")
    assert "--traceback" in line


@pytest.mark.parametrize(
    ("arguments", "environment"),
    [
        ((*ARGUMENTS, "--traceback"), {}),
        (("--traceback", *ARGUMENTS), {}),
        (ARGUMENTS, {"BOXJAX_TRACEBACK": "1"}),
    ],
)
def test_a_traceback_is_shown_on_request(arguments, environment):
    done = run(*COMMAND, *arguments, "--max-p", "99", **environment)
    assert done.returncode == 2
    assert done.stderr.startswith("Traceback")
    assert done.stderr.endswith("boxjax: max_p must be a whole number from 0 to 40, not 99.\n")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--order", "1,0,0", "--max-P", 1), "--max-P cannot go with --order"),
        (("--fixed", "ar1=0"), "--fixed needs --order"),
        (("--order", "1,0,0", "--fixed", "ar1"), "must be like ar1=0.5"),
        (("--absent", "nothing"), "absent must be one of 'gap', 'zero'"),
        (("--date-format", "%d.%m.%d"), "the same part twice"),
        (("--job", "nowhere://job"), "Check the URI"),
    ],
)
def test_a_wrong_flag_is_bad_usage(flags, message):
    assert message in boxjax(*ARGUMENTS, *flags, status=2).stderr


@pytest.mark.parametrize(
    "command",
    [
        "forecast --models kept.parquet --horizon 1 --status kept.parquet",
        "forecast in.csv --exog x --horizon 1 --future kept.parquet -o link.parquet",
        "update kept.parquet in.csv -o kept.parquet --status kept.parquet",
        "fit in.csv --start kept.parquet -o new.parquet --status kept.parquet",
        "forecast in.csv --horizon 1 -o kept.parquet --status kept.parquet",
    ],
)
def test_no_output_replaces_another_file_of_the_command(tmp_path, command):
    (tmp_path / "kept.parquet").write_text("precious")
    (tmp_path / "link.parquet").symlink_to("kept.parquet")
    assert "Write to another file" in boxjax(*command.split(), status=2, cwd=tmp_path).stderr
    assert (tmp_path / "kept.parquet").read_text() == "precious"


@pytest.mark.slow
def test_a_server_does_not_blame_its_own_fault_on_the_caller(tmp_path):
    command = *with_a_fault_in("boxjax._wire.cost", "of_fit_and_forecast"), "serve"
    with (
        Server(tmp_path, command=command) as server,
        grpc.insecure_channel(server.address) as channel,
        pytest.raises(grpc.RpcError) as raised,
    ):
        ForecastServiceStub(channel).ForecastOnce(messages.forecast("", messages.walks(1)))
    assert raised.value.code() == grpc.StatusCode.INTERNAL
