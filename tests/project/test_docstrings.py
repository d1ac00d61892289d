"""Every public callable documents its arguments, and its example gives the output shown."""

import doctest
import importlib
import inspect
import re

import pytest

import boxjax as bj

WITH_EXAMPLES = bj.fit, bj.backtest, bj.ARIMA, bj.AutoARIMA, bj.Fit.forecast, bj.Fit.update
# Users never make these, so their constructors are not theirs to call.
RESULTS = bj.Fit, bj.SeriesFit, bj.Forecast, bj.Backtest


def public_callables(module):
    for name in module.__all__:
        member = getattr(module, name)
        if inspect.ismodule(member):
            yield from public_callables(member)
        elif callable(member):
            yield member
        if inspect.isclass(member):
            methods = inspect.getmembers(member, inspect.isfunction)
            own = (x for name, x in methods if name[0] != "_" and x.__module__.startswith("boxjax"))
            yield from (x for x in own if x.__module__ != "boxjax._base.options")


CALLABLES = [
    *public_callables(bj),
    *public_callables(importlib.import_module("boxjax.compat.cuml")),
]


def arguments_of(function):
    if function in RESULTS or (inspect.isclass(function) and issubclass(function, Exception)):
        return set()
    names = inspect.signature(function).parameters
    return {name for name in names if name != "self" and not name.startswith("_")}


def test_every_argument_is_documented():
    assert len(CALLABLES) > 80
    undocumented = {}
    for function in CALLABLES:
        text = inspect.getdoc(function) or ""
        described = re.findall(r"^    ([\w*, \n]+):", text.partition("Args:\n")[2], re.MULTILINE)
        missing = arguments_of(function) - set(re.findall(r"\w+", " ".join(described)))
        if missing or not text:
            undocumented[function.__qualname__] = missing
    assert undocumented == {}


def has_example(function):
    return ">>>" in (function.__doc__ or "")


def test_the_main_callables_have_examples():
    assert all(map(has_example, WITH_EXAMPLES))


@pytest.mark.parametrize(
    "function", list(filter(has_example, CALLABLES)), ids=lambda x: x.__qualname__
)
def test_an_example_gives_the_output_that_it_shows(function):
    example = doctest.DocTestParser().get_doctest(function.__doc__, {}, function.__name__, None, 0)
    outcome = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(example)
    assert outcome.attempted > outcome.failed == 0
