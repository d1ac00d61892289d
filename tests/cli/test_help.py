"""What --help shows, and how the flags that name columns are parsed."""

import shlex

import pytest

from boxjax._cli.arguments import parser

ROOT = parser()
COMMANDS = next(action.choices for action in ROOT._actions if action.dest == "command")


@pytest.mark.parametrize("name", COMMANDS)
def test_every_flag_has_help(name):
    assert [action.dest for action in COMMANDS[name]._actions if not action.help] == []


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_has_examples_that_parse(name):
    examples = COMMANDS[name].format_help().split("example:\n")[1].replace("\\\n", "").splitlines()
    assert examples
    for example in examples:
        assert ROOT.parse_args(shlex.split(example)[1:]).command == name


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--id-col store", "store"),
        ("--id-col store,item", ("store", "item")),
        ("--id-col store --id-col item", ("store", "item")),
        ("--id-col 'Name, first'", "Name, first"),
    ],
)
def test_one_column_is_a_name_and_several_are_a_tuple(flags, expected):
    assert ROOT.parse_args(shlex.split(f"fit in.csv -o out {flags}")).id_col == expected
