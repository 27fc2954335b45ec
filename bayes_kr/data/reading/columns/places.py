"""Choosing the column of regions, spelling each region one way, and picking those asked for."""

import difflib
import re
import unicodedata

import numpy as np

from bayes_kr.data.cases import NO_REGION
from bayes_kr.data.reading.options import NotFoundError, Options, listing, quoted
from bayes_kr.data.reading.parsing import vocabulary
from bayes_kr.data.reading.parsing.cells import Column, group_ids, n_groups, preferred
from bayes_kr.data.regions import province, region_key, same_region
from bayes_kr.errors import InputError

_BLANK = "(blank)"


def names_places(column: Column) -> bool:
    named = vocabulary.says_region(column.name) and not vocabulary.says_level(column.name)
    return named or column.share(province) > 0.5


def names_groups(column: Column) -> bool:
    """Whether the column divides cases by age, sex or origin."""
    return vocabulary.says_age_or_sex(column.name) or column.share(vocabulary.is_origin) == 1


def has_rows_per_region(labels: list[Column], days: np.ndarray) -> bool:
    column = _usual_column(labels, days)
    return column is not None and n_groups(days, column.codes) > n_groups(days)


def choose_region_column(labels: list[Column], days: np.ndarray, options: Options) -> Column | None:
    """The usual column of regions, unless the regions asked for are only in another."""
    usual = _usual_column(labels, days)
    wanted = {region_key(name) for name in options.regions}
    if not wanted or (usual and wanted & _keys(usual)):
        return usual
    holders = [column for column in labels if wanted & _keys(column)]
    if not holders:
        holders = [c for c in filter(names_places, labels) if wanted & _keys(_qualified(c, labels))]
    selections = {c.map(lambda text: region_key(text) in wanted).tobytes() for c in holders}
    if len(selections) > 1:
        raise InputError(
            f"{listing(options.regions)} is in several columns: {listing(c.name for c in holders)}."
            " Choose one with --region-column."
        )
    return holders[0] if holders else usual


def _keys(column: Column) -> set[str]:
    return {region_key(_tidy(text)) for text in column.distinct}


def _usual_column(labels: list[Column], days: np.ndarray) -> Column | None:
    """The column of the smallest places that is complete, and in which no two share a name."""
    places = [column for column in labels if names_places(column) and column.filled.any()]
    if not places:
        # Whatever its name, a label that tells the rows of each date apart serves as the region.
        keys = group_ids(days, *(column.codes for column in labels if names_groups(column)))
        others = [column for column in labels if not names_groups(column)]
        return next((column for column in others if _separates(column.unmerged(), keys)), None)
    places = preferred(
        places,
        lambda column: not vocabulary.says_identifier(column.name),
        lambda column: column.share(str.isdecimal) < 0.5,
        _is_complete,
        lambda column: _parent_with_namesakes(column, labels) is None,
    )
    return max(places, key=lambda c: (len(c.distinct), sum(map(len, c.distinct))))


def _separates(column: Column, days: np.ndarray) -> bool:
    """Whether the labels recur over the dates, and tell the rows of each date apart."""
    n_pairs, n_days = n_groups(days, column.codes), n_groups(days)
    recurs = n_pairs >= max(0.2 * n_days, 1.5) * len(column.distinct)
    return _is_complete(column) and n_pairs >= 0.9 * len(days) and n_pairs > 1.3 * n_days and recurs


def _is_complete(column: Column) -> bool:
    return bool(column.unmerged().filled.mean() > 0.98)


def _parent_with_namesakes(column: Column, labels: list[Column]) -> Column | None:
    """A coarser column in which one name of ``column`` recurs, as counties do across states."""
    parents = [
        other
        for other in labels
        if names_places(other)
        and 1 < len(other.distinct) <= len(column.distinct)
        and other.filled.all()
        and not vocabulary.says_identifier(other.name)
        and n_groups(column.codes[column.filled], other.codes[column.filled])
        > n_groups(column.codes[column.filled])
        # With as many names on each side, the coarser column is the one that does not recur.
        and n_groups(column.codes, other.codes) > len(other.distinct)
        and (len(other.distinct) < len(column.distinct) or vocabulary.says_district(column.name))
    ]
    return max(parents, key=lambda other: len(other.distinct), default=None)


def _qualified(column: Column, labels: list[Column]) -> Column:
    """Add the larger place if several places share a name, as in 'Cook, Illinois'."""
    parent = _parent_with_namesakes(column, labels)
    return Column.joined([column, parent], ", ".join, column.name) if parent else column


def _tidy(text: str) -> str:
    plain = re.sub(r"\x1b\[[\d;]*m|[\0-\x08\x0e-\x1f\x7f-\x9f\u200b\ufeff]", "", text)
    # A CSV file, ours included, adds an apostrophe so that a name is not run as a formula.
    return re.sub(r"^'(?=[=+@-])", "", " ".join(unicodedata.normalize("NFC", plain).split()))


def region_names(column: Column, labels: list[Column], notes: list[str]) -> Column:
    """The region of each row, under the most frequent of its spellings."""
    column = _qualified(column.unmerged(), labels).renamed_cells(lambda t: _tidy(t) or _BLANK)
    frequency = np.bincount(column.codes, minlength=len(column.texts))
    spellings: dict[str, str] = {}
    for name in column.texts.take(np.argsort(-frequency, kind="stable")):
        spellings.setdefault(region_key(name), name)
    if others := [name for name in column.distinct if spellings[region_key(name)] != name]:
        notes.append(f"Took {listing(others)} for other spellings of regions in the file.")
    return column.renamed_cells(lambda name: spellings[region_key(name)])


def region_in_header(name: str, options: Options) -> str:
    """The region of a lone series: a province that is its header, or one asked for within it."""
    for part in (name, *name.replace("_", " ").split()):
        if any(same_region(part, wanted) for wanted in options.regions):
            return part
    return name if province(name) else NO_REGION


def pick_regions(available: list[str], wanted: tuple[str, ...]) -> list[str]:
    """The file's names for the regions asked for, in the order asked."""
    by_key = {region_key(name): name for name in available}
    picked = []
    for name in wanted:
        key = region_key(_tidy(name))
        found = [by_key[key]] if key in by_key else []
        found = found or [by_key[other] for other in by_key if other.startswith(f"{key}, ")]
        if len(found) > 1:
            raise InputError(
                f"--region {quoted(name)} could be {listing(found)}. Give one in full."
            )
        if not found and available == [NO_REGION]:
            raise NotFoundError(
                f"--region {quoted(name)} cannot be found: the data hold one series and name no "
                "region. Leave the option out, or give --region-column."
            )
        if not found:
            parts = set(vocabulary.words(name).split())
            near = [other for other in by_key if parts & set(vocabulary.words(other).split())]
            near = difflib.get_close_matches(key, by_key, cutoff=0.75) + near
            names = dict.fromkeys([*(by_key[other] for other in near), *available])
            raise NotFoundError(f"--region {quoted(name)} is not among {listing(names, 20)}.")
        picked += found
    return list(dict.fromkeys(picked))
