"""Format 1 of model files and messages, where a term was a single number.

0 was the mean, 1 the drift, and then came the regressors. The Fourier terms followed: by harmonic,
within that by rising period, and the sine before the cosine.
"""

from typing import Any

import numpy as np

from boxjax._base import checks as check
from boxjax._base import limits
from boxjax._base.columnar import Ints
from boxjax._data.calendars import Unit
from boxjax._data.table_options import COLUMN_OPTIONS
from boxjax._model import specs
from boxjax._model.fitted import FittedModels
from boxjax._model.term_kinds import Fourier
from boxjax._model.vocabulary import REGRESSOR, Vocabulary

_LAST_UNIT = Unit.FRACTION
_FIRST_REGRESSOR = 2
_FIRST_FOURIER_KIND = REGRESSOR + 1


def can_hold(models: FittedModels) -> bool:
    """Whether format 1 says everything about these models."""
    if (models.calendar.unit > _LAST_UNIT).any():
        return False
    usual = Vocabulary(models.vocabulary.regressor, specs.fourier_kinds(models.spec))
    return models.vocabulary == usual and not specs.further_kinds(models.spec)


def kinds_and_parameters(numbers: Ints, vocabulary: Vocabulary) -> tuple[Ints, Ints]:
    """The terms that these numbers stand for."""
    first_wave = _FIRST_REGRESSOR + len(vocabulary.regressor.names)
    period_count = len(vocabulary.fourier)
    last_wave = first_wave + 2 * limits.HARMONICS * period_count - 1
    check.all_between("a term's number", numbers, 0, last_wave)

    pair, is_cosine = np.divmod(numbers - first_wave, 2)
    earlier_harmonics, period_index = np.divmod(pair, max(period_count, 1))
    wave = Fourier.parameter(earlier_harmonics + 1, is_cosine)
    cases = [numbers < _FIRST_REGRESSOR, numbers < first_wave]
    kind = np.select(cases, [numbers, REGRESSOR], _FIRST_FOURIER_KIND + period_index)
    parameter = np.select(cases, [0, numbers - _FIRST_REGRESSOR], wave)
    return kind, parameter


def term_numbers(kind: Ints, parameter: Ints, vocabulary: Vocabulary) -> Ints:
    """The inverse of `kinds_and_parameters`."""
    first_wave = _FIRST_REGRESSOR + len(vocabulary.regressor.names)
    earlier_harmonics = Fourier.harmonic(parameter) - 1
    pair = earlier_harmonics * len(vocabulary.fourier) + kind - _FIRST_FOURIER_KIND
    wave = first_wave + 2 * pair + Fourier.is_cosine(parameter)
    cases = [kind < REGRESSOR, kind == REGRESSOR]
    return np.select(cases, [kind, _FIRST_REGRESSOR + parameter], wave)


def migrated_header(header: dict[str, Any]) -> dict[str, Any]:
    """A model file's header, as format 2 has it. How absent rows were read was not recorded."""
    vocabulary = Vocabulary.of(specs.spec_from_json(header["model"]), tuple(header["regressors"]))
    table = dict(header["table"])
    table["options"] = {name: table.pop(name) for name in COLUMN_OPTIONS}
    return {"model": header["model"], "terms": vocabulary.to_json(), "table": table}
