"""Choosing what holds the counts: one column, a column per region, or the rows themselves."""

import re
from collections.abc import Sequence

import numpy as np

from bayes_kr.data.reading.options import NotFoundError, Options, listing, quoted
from bayes_kr.data.reading.parsing import vocabulary
from bayes_kr.data.reading.parsing.cells import Column, n_groups
from bayes_kr.data.reading.parsing.numbers import is_numeric, parse_numbers
from bayes_kr.data.regions import province, same_region
from bayes_kr.errors import InputError


def rank(name: str) -> tuple[int, bool, int] | None:
    """How well a name suits new cases, higher being better; None if it does not suit them."""
    if vocabulary.says_rate(name) or vocabulary.says_other_measure(name):
        return None
    if vocabulary.says_identifier(name) or vocabulary.is_attribute(name):
        return None
    tests = vocabulary.says_tests(name)
    if vocabulary.says_cases(name):
        kind = 1 if vocabulary.says_part(name) else 4
    elif tests or vocabulary.says_part(name):
        return None
    elif vocabulary.says_count(name):
        kind = 3
    elif vocabulary.is_total(name) or vocabulary.says_cumulative(name):
        kind = 2
    else:
        return None
    if vocabulary.says_cumulative(name):
        return kind, not tests, 0
    # Beside a column of new cases, a weekly one is a rolling sum.
    weekly = "weekly" in vocabulary.words(name)
    return kind, not tests, 1 + vocabulary.says_new(name) * (1 if weekly else 2)


def best_name(names: Sequence[str]) -> str | None:
    """The name that best suits new cases; an error if several suit them equally."""
    ranks = {name: found for name in names if (found := rank(name))}
    tied = [name for name in names if name in ranks and ranks[name] == max(ranks.values())]
    if len(tied) < 2:
        return tied[0] if tied else None
    # 'cases' is preferred to 'cases in care homes', whose extra words mean a subgroup.
    for ignored in (set(), {"total", "all"}):
        terms = [set(vocabulary.words(name).split()) - ignored for name in tied]
        for name, own in zip(tied, terms, strict=True):
            if own and sum(own < other for other in terms) == len(tied) - 1:
                return name
    raise InputError(
        f"Several series could be the cases: {listing(ranks, 12)}. Choose one with --count-column."
    )


def region_columns(numeric: list[Column], options: Options) -> dict[Column, str]:
    """The columns that each hold one region, with its name, if the table is laid out so."""
    unrecognised = [column for column in numeric if _is_unrecognised(column.name)]
    totals = [column for column in numeric if vocabulary.is_total(column.name)]
    provinces = [column for column in numeric if province(column.name)]
    asked = [c for c in numeric if any(same_region(c.name, name) for name in options.regions)]
    origins = [column for column in numeric if vocabulary.is_origin(column.name)]
    n_measures = len(numeric) - len(unrecognised) - len(totals)
    has_cases = any(rank(column.name) for column in numeric if column not in totals)

    if asked or len(provinces) > 1 or (provinces and not has_cases):
        chosen = {*asked, *provinces, *unrecognised, *totals}
    elif len(unrecognised) > 1 and not has_cases and len(unrecognised) >= 4 * n_measures:
        chosen = {*unrecognised, *totals}
    elif len(numeric) > 1 and all(vocabulary.says_part(column.name) for column in numeric):
        chosen = set(numeric)
    elif len(origins) > 1 and not any(rank(c.name) for c in numeric if c not in origins):
        chosen = set(origins)
    else:
        return _provinces_within_names(numeric)
    return {column: column.name for column in numeric if column in chosen}


def _provinces_within_names(numeric: list[Column]) -> dict[Column, str]:
    """Columns such as 'Seoul cases' and 'Busan cases'."""
    found: dict[str, dict[Column, str]] = {}
    for column in numeric:
        parts = column.name.replace("_", " ").split()
        if len(places := [part for part in parts if province(part)]) == 1:
            measure = " ".join(part for part in parts if part != places[0])
            found.setdefault(measure, {})[column] = places[0]
    best = best_name([measure for measure in found if len(found[measure]) > 1])
    return found[best] if best else {}


def _is_unrecognised(name: str) -> bool:
    """Whether a name is not that of any known quantity, and so may be a region's."""
    is_subgroup = vocabulary.says_part(name) and vocabulary.words(name) != "unknown"
    return not (rank(name) or vocabulary.says_other_quantity(name) or is_subgroup)


def measures(columns: list[Column], days: np.ndarray) -> list[Column]:
    """The numeric columns, except identifiers and attributes such as age or population."""
    numeric = list(filter(is_numeric, columns))
    if len(numeric) >= 5 and all(re.fullmatch("[A-Z]{2,3}", column.name) for column in numeric):
        return numeric  # codes of places, among which ID is Idaho and NO is Norway
    return [
        column
        for column in numeric
        if not vocabulary.is_attribute(column.name)
        and not _numbers_rows(column, days, columns)
        and not (vocabulary.says_identifier(column.name) and not province(column.name))
        and not _is_code(column, days)
    ]


def _is_code(column: Column, days: np.ndarray) -> bool:
    """Numbers under a name such as 'region' or 'age class' are labels if dates repeat over them."""
    name, n_days, n_codes = column.name, n_groups(days), len(column.distinct)
    if rank(name) or n_days == len(days):
        return False
    if vocabulary.says_age_or_sex(name):
        return n_groups(days, column.codes) > 0.6 * n_days * n_codes
    return vocabulary.says_region(name) and 2 * n_codes <= len(days)


def _numbers_rows(column: Column, days: np.ndarray, columns: list[Column]) -> bool:
    """An exported index, or a column such as 'case' that gives each person a number."""
    name = column.name
    unnamed = name == "column 1"
    if not (unnamed or vocabulary.may_number_cases(name)) or len(days) < 3:
        return False
    values = parse_numbers(column, "", [])
    if unnamed:
        return bool((np.diff(values) == 1).all())
    steps = np.diff(np.sort(values[~np.isnan(values)]))
    consecutive = (steps == 1).sum() > len(steps) / 2
    # The same count often recurs. The same case number hardly does, though a list may skip some.
    distinct = _is_personal(columns) and (steps == 0).sum() * 20 < len(steps)
    return _dates_repeat(columns, days) and bool(consecutive or distinct)


def _dates_repeat(columns: list[Column], days: np.ndarray) -> bool:
    """Whether a date recurs within a place. The column of places with the fewest names is used."""
    places = [column for column in columns if vocabulary.says_region(column.name)]
    coarsest = sorted(places, key=lambda column: len(column.distinct))[:1]
    return n_groups(days, *(column.codes for column in coarsest)) < len(days)


def _is_personal(columns: list[Column]) -> bool:
    return any(vocabulary.says_age_or_sex(column.name) for column in columns)


def case_identifier(columns: list[Column], days: np.ndarray) -> Column | None:
    """The column that numbers the cases of a line list."""
    for column in columns:
        named = vocabulary.says_identifier(column.name) and not vocabulary.says_region(column.name)
        filled = column.codes[column.filled]
        is_unique = named and n_groups(filled) > 0.9 * len(filled) > 0
        if is_unique or _numbers_rows(column, days, columns):
            return column
    return None


def is_line_list(columns: list[Column], numeric: list[Column], days: np.ndarray) -> bool:
    """Whether each row is one case: no column has counts, and rows repeat or describe a person."""
    named = [column for column in columns if vocabulary.is_plain_count(column.name)]
    counting = [c for c in columns if c in numeric or c in named or not c.filled.any()]
    repeats, personal = _dates_repeat(columns, days), _is_personal(columns)
    identified = case_identifier(columns, days) is not None
    if repeats and identified and personal:
        # Sparse numbers, such as who infected this case, describe a person and are not counts.
        counting = [column for column in counting if column.filled.mean() > 0.9]
    if any(rank(column.name) for column in counting):
        return False
    if all(set(column.sample) <= {"0", "1"} for column in numeric):
        return (repeats and not numeric) or personal or (identified and (repeats or not numeric))
    return repeats and identified and personal


def count_column(columns: list[Column], numeric: list[Column], notes: list[str]) -> Column:
    """The one column of counts."""
    named = [c for c in columns if vocabulary.is_plain_count(c.name) and c.filled.any()]
    candidates = [column for column in columns if column in numeric or column in named]
    rates = [column for column in candidates if _is_rate(column)]
    candidates = [column for column in candidates if column not in rates]
    name = best_name([column.name for column in candidates])
    unrecognised = [column for column in candidates if _is_unrecognised(column.name)]
    # A lone letter (n, y, I) says too little to be preferred to a name that is not understood.
    if name and len(name) == 1 and name.isascii() and unrecognised:
        raise InputError(
            f"Several columns could be the counts: {listing(column.name for column in candidates)}."
            " Choose one with --count-column, or name the regions with --region."
        )
    if name is not None:
        if others := [c.name for c in candidates if rank(c.name) and c.name != name]:
            notes.append(f"Cases are also in {listing(others, 4)}; --count-column chooses.")
        return next(column for column in candidates if column.name == name)

    if empty := [c.name for c in columns if rank(c.name) and not c.filled.any()]:
        raise NotFoundError(f"{quoted(empty[0])} is empty. Give another --count-column.")
    if len(unrecognised) == 1 or (len(candidates) == 1 and not rates):
        return (unrecognised or candidates)[0]
    if rates and not unrecognised:
        raise InputError(
            f"There are rates or averages ({listing(column.name for column in rates)}), but no "
            "counts of cases. Use a file of counts, or name a column with --count-column."
        )
    raise NotFoundError(
        "No column clearly holds counts of cases, among "
        f"{listing((column.name for column in columns), 20)}. Name it with --count-column."
        if columns
        else "There are dates but no counts, and the rows are not a list of cases. Add the counts."
    )


def _is_rate(column: Column) -> bool:
    if vocabulary.says_rate(column.name) or column.share(lambda text: text.endswith("%")) > 0.5:
        return True
    if "incidence" not in vocabulary.words(column.name):  # which may mean either
        return False
    return bool((parse_numbers(column, "", []) % 1 > 0).any())
