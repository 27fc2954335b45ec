"""Dated policies, and the rules that they add up to on a day."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from bayes_kr.arguments import number, whole_number
from bayes_kr.core.timeline import DAY
from bayes_kr.errors import InputError
from bayes_kr.models.individual.epidemic.contacts import Rules
from bayes_kr.models.individual.population import layout
from bayes_kr.models.individual.population.synthetic import province_index
from bayes_kr.models.spec.builder import as_date

_USUAL_GATHERING = 10
# Larger than any workplace.
_MOST_STAFF = 10_000


@dataclass(frozen=True, kw_only=True)
class Policy:
    """In force from ``start`` to ``end``, both included, in ``provinces``. None sets no limit."""

    start: Any = None
    end: Any = None
    provinces: Sequence[str] | None = None

    def __post_init__(self) -> None:
        for part in ("start", "end"):
            if (date := getattr(self, part)) is not None:
                object.__setattr__(self, part, as_date(date, f"The {part} of a policy"))
        if self.start and self.end and self.end.toordinal() < self.start.toordinal():
            raise InputError(f"This {type(self).__name__} ends before it starts.")
        if (given := self.provinces) is not None:
            is_many = isinstance(given, Iterable) and not isinstance(given, str)
            object.__setattr__(self, "provinces", tuple(given) if is_many else (given,))


@dataclass(frozen=True)
class SchoolRotation(Policy):
    """Whole classes take turns, so that a share of them is ``attending``. 0 closes the schools.

    ``high_school`` is the share in high schools, if it differs.
    """

    attending: float
    _: KW_ONLY
    high_school: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        number("attending", self.attending, 0, 1)
        if self.high_school is not None:
            number("high_school", self.high_school, 0, 1)


@dataclass(frozen=True)
class Telework(Policy):
    """In workplaces of at least ``min_staff``, a share drawn anew each day is ``attending``."""

    attending: float
    _: KW_ONLY
    min_staff: int = 13

    def __post_init__(self) -> None:
        super().__post_init__()
        number("attending", self.attending, 0, 1)
        whole_number("min_staff", self.min_staff, 1, _MOST_STAFF)


@dataclass(frozen=True)
class GatheringLimit(Policy):
    """At most ``people`` meet as friends, and transmission there is multiplied by ``scale``."""

    people: int
    _: KW_ONLY
    scale: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        whole_number("people", self.people, 1)
        number("scale", self.scale, 0, 1)


@dataclass(frozen=True)
class Reduction(Policy):
    """Transmission is multiplied by ``scale``, in some ``settings`` or in all."""

    scale: float
    _: KW_ONLY
    settings: Sequence[str] = layout.SETTINGS

    def __post_init__(self) -> None:
        super().__post_init__()
        number("scale", self.scale, 0, 1)
        _setting_indices(self.settings)


def _setting_indices(settings: Any) -> list[int]:
    # An iterator is refused, since validation would use it up and nothing would then be reduced.
    is_many = isinstance(settings, Collection) and not isinstance(settings, str)
    return [layout.setting_index(name) for name in (settings if is_many else [settings])]


def policy_levels(
    starts: Sequence[Any] = ("2020-12-08", "2020-12-24", "2021-01-04"),
    *,
    gathering_scale: float = 1 / 2.5,
    capital_scale: float | None = None,
    capital: Sequence[str] = ("Seoul", "Incheon", "Gyeonggi"),
) -> list[Policy]:
    """The levels of Chae et al. (2023), one for each of up to three ``starts``.

    Level 1 is school rotation and telework. Level 2 adds a limit of four friends in the ``capital``
    area, and level 3 takes it nationwide. The limit multiplies transmission among friends by
    ``gathering_scale``, or during level 2 by ``capital_scale`` if that is given.
    """
    if isinstance(starts, str) or not isinstance(starts, Collection) or len(starts) > 3:
        raise InputError(f"starts must be a list of up to three dates, not {starts!r}.")
    dates = [as_date(start, "The start of a level") for start in starts]
    if dates != sorted(set(dates)):
        raise InputError("Each level must start after the one before.")
    first, second, third = [*dates, None, None, None][:3]
    policies: list[Policy] = []
    if first:
        policies.append(SchoolRotation(1 / 3, high_school=2 / 3, start=first))
        policies.append(Telework(1 / 3, start=first))
    if second:
        scale = gathering_scale if capital_scale is None else capital_scale
        end = third and third - DAY
        policies.append(GatheringLimit(4, scale=scale, start=second, end=end, provinces=capital))
    if third:
        policies.append(GatheringLimit(4, scale=gathering_scale, start=third))
    return policies


class PolicySchedule:
    """The rules that a list of policies gives on each day."""

    def __init__(self, policies: Iterable[Policy], provinces: tuple[str, ...]) -> None:
        self._policies = list(policies) if isinstance(policies, Iterable) else [policies]
        self._province_count = len(provinces)
        self._covered: list[Collection[int]] = []
        self._spans: list[tuple[int, float]] = []
        for policy in self._policies:
            if not isinstance(policy, Policy):
                raise InputError(f"policies must be a flat list of policies, but has {policy!r}.")
            named = {province_index(name, provinces) for name in policy.provinces or ()}
            self._covered.append(range(len(provinces)) if policy.provinces is None else named)
            first = policy.start.toordinal() if policy.start else 0
            self._spans.append((first, policy.end.toordinal() if policy.end else np.inf))
        self._known: dict[tuple[int, ...], Rules] = {}

    def rules_on(self, day: int) -> Rules:
        in_force = tuple(i for i, (first, last) in enumerate(self._spans) if first <= day <= last)
        if in_force not in self._known:
            self._known[in_force] = rules = self._unrestricted()
            for index in in_force:
                for province in self._covered[index]:
                    _restrict(rules, self._policies[index], province)
        return self._known[in_force]

    def _unrestricted(self) -> Rules:
        staff = max((p.min_staff for p in self._policies if isinstance(p, Telework)), default=0)
        return Rules(
            np.ones((self._province_count, len(layout.SETTINGS))),
            np.ones((self._province_count, layout.HIGH + 1)),
            np.ones((self._province_count, staff + 1)),
            np.full(self._province_count, _USUAL_GATHERING),
        )


def _restrict(rules: Rules, policy: Policy, province: int) -> None:
    """Add a policy to ``rules``. Scales multiply, and the strictest share or limit holds."""
    match policy:
        case SchoolRotation(attending, high_school=high):
            shares = [attending] * layout.HIGH + [attending if high is None else high]
            rules.classes[province] = np.minimum(rules.classes[province], shares)
        case Telework(attending, min_staff=staff):
            rules.offices[province, staff:] = np.minimum(rules.offices[province, staff:], attending)
        case GatheringLimit(people, scale=scale):
            rules.gatherings[province] = min(rules.gatherings[province], people)
            rules.scales[province, layout.FRIENDS] *= scale
        case Reduction(scale, settings=settings):
            rules.scales[province, _setting_indices(settings)] *= scale
