"""Series that are a level on each date, such as beds in use, and so are never differenced."""

from dataclasses import replace
from typing import Any

from bayes_kr.data.cases import Cases
from bayes_kr.data.reading.reader import AS_NEW_COUNTS, read_cases
from bayes_kr.data.reading.series.running_totals import JUDGED_CUMULATIVE

_AS_LEVELS = "Read as a level on each date, since the model observes a size."


def read_levels(source: Any, **choices: Any) -> Cases:
    choices["cumulative"] = False
    cases = read_cases(source, **choices)
    *notes, span = (_AS_LEVELS if note == AS_NEW_COUNTS else note for note in cases.notes)
    # The last note ends in the total, which means nothing for a level.
    return replace(cases, notes=(*notes, span.rpartition(", ")[0] + "."))


def was_differenced_unasked(cases: Cases) -> bool:
    """In a growing epidemic a level only rises, and so looks like a running total."""
    return any(JUDGED_CUMULATIVE in note for note in cases.notes)
