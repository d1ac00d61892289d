"""On the command line, messages name flags and the file's own columns."""

import pandas as pd
import pytest
from processes import boxjax

from boxjax._cli.wording import for_command_line


@pytest.mark.parametrize(
    ("library", "command_line"),
    [
        ("add them up with duplicates='sum'", "add them up with --duplicates sum"),
        ('pass freq="D" and absent="zero".', "pass --freq D and --absent zero."),
        ("state the step with freq", "state the step with --freq"),
        ("State it, as in period=12.", "State it, as in --period 12."),
        ("pass id_col=['store', 'item']", "pass --id-col store,item"),
        ("'many' in column 'y' is no number", "'many' in column 'Units sold' is no number"),
        ("'freq=y' in column 'price'", "'freq=y' in column 'price'"),
        ("the series' step; state it with freq", "the series' step; state it with --freq"),
        ("remove the duplicates, or set --freq", "remove the duplicates, or set --freq"),
    ],
)
def test_arguments_become_flags_and_quoted_text_stays(library, command_line):
    assert for_command_line(library, {"value_col": "Units sold"}) == command_line


def test_following_a_reason_leads_to_the_right_result(tmp_path):
    days = pd.date_range("2024-01-01", periods=20).repeat(2)
    table = pd.DataFrame({"item": "tea", "day": days, "units": range(40)})
    table.to_csv(tmp_path / "in.csv", index=False)
    command = "forecast", "in.csv", "--id-col", "item", "--horizon", 1, "--order", "0,1,0"
    advice = boxjax(*command, cwd=tmp_path).stderr.rpartition("add them up with ")[2].split()
    assert (
        boxjax(*command, *advice, cwd=tmp_path).stdout.split()[1].startswith("tea,2024-01-21,77,")
    )
