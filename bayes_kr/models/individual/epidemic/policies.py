"""Policies with their dates and provinces, and their combined effect on each day."""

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

# The most people at a meeting of friends if there is no limit.
_LARGEST_GATHERING = 10
# This is larger than any workplace.
_MAX_STAFF = 10_000


@dataclass(frozen=True, kw_only=True)
class Policy:
    """A policy holds from ``start`` to ``end``, both included, in ``provinces``. None means all."""

    start: Any = None
    end: Any = None
    provinces: Sequence[str] | None = None

    def __post_init__(self) -> None:
        for part in ("start", "end"):
            if (date := getattr(self, part)) is not None:
                object.__setattr__(self, part, as_date(date, f"The {part} of a policy"))
        if self.start and self.end and self.end.toordinal() < self.start.toordinal():
            raise InputError(f"This {type(self).__name__} ends before it starts. Fix its dates.")
        if (given := self.provinces) is not None:
            is_many = isinstance(given, Iterable) and not isinstance(given, str)
            object.__setattr__(self, "provinces", tuple(given) if is_many else (given,))


@dataclass(frozen=True)
class SchoolRotation(Policy):
    """A policy under which whole classes take turns to attend school.

    Where policies overlap, the smallest share holds.

    Parameters
    ----------
    attending : float
        The share of classes that attend on a school day, from 0 to 1. At 1/3, each class attends on
        every third school day. 0 closes the schools.
    start, end : str or date, optional
        The first and last dates on which the policy holds. By default there is no limit.
    provinces : str or sequence of str, optional
        The provinces in which the policy holds. The default is all of them.
        A class belongs to the province in which its pupils live.
    high_school : float, optional
        The share of classes that attend in high schools. The default is ``attending``.

    Examples
    --------
    Nobody is infected at school after the schools close.

    >>> import bayes_kr as kr
    >>> people = kr.individual.made_up(2000)
    >>> closure = kr.individual.SchoolRotation(0, start="2020-11-10")
    >>> epidemic = kr.individual.simulate(
    ...     people, start="2020-11-01", days=30, exposed=50, policies=[closure]
    ... )
    >>> at_school = epidemic.infections("date", "setting").sel(setting="school")
    >>> int(at_school.loc["2020-11-10":].sum())
    0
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
    """A policy under which some of the staff of large workplaces stay at home.

    Those who attend are drawn again each day. Where policies overlap, the smallest share holds.

    Parameters
    ----------
    attending : float
        The share of the staff who attend on a working day, from 0 to 1.
    start, end : str or date, optional
        The first and last dates on which the policy holds. By default there is no limit.
    provinces : str or sequence of str, optional
        The provinces in which the policy holds. The default is all of them.
        A workplace belongs to the province in which it lies, wherever its staff live.
    min_staff : int, default 13
        The policy covers workplaces with at least this many staff.

    Examples
    --------
    Nobody is infected at work if everyone works from home.

    >>> import bayes_kr as kr
    >>> people = kr.individual.made_up(2000)
    >>> telework = kr.individual.Telework(0, min_staff=1)
    >>> epidemic = kr.individual.simulate(
    ...     people, start="2020-11-01", days=30, exposed=50, policies=[telework]
    ... )
    >>> int(epidemic.infections("setting").sel(setting="work"))
    0
    """

    attending: float
    _: KW_ONLY
    min_staff: int = 13

    def __post_init__(self) -> None:
        super().__post_init__()
        number("attending", self.attending, 0, 1)
        whole_number("min_staff", self.min_staff, 1, _MAX_STAFF)


@dataclass(frozen=True)
class GatheringLimit(Policy):
    """A policy that limits the number of people at a meeting of friends.

    Where policies overlap, the smallest limit holds and the scales multiply.

    Parameters
    ----------
    people : int
        The most people at a meeting, including the infector. Without a limit there are at most 10.
        A limit of 1 stops all meetings.
    start, end : str or date, optional
        The first and last dates on which the policy holds. By default there is no limit.
    provinces : str or sequence of str, optional
        The provinces in which the policy holds. The default is all of them.
        A meeting belongs to the province in which the infector lives.
    scale : float, default 1
        The factor, from 0 to 1, by which transmission among friends is multiplied.

    Examples
    --------
    Nobody is infected by a friend if all meetings stop.

    >>> import bayes_kr as kr
    >>> people = kr.individual.made_up(2000)
    >>> limit = kr.individual.GatheringLimit(1)
    >>> epidemic = kr.individual.simulate(
    ...     people, start="2020-11-01", days=30, exposed=50, policies=[limit]
    ... )
    >>> int(epidemic.infections("setting").sel(setting="friends"))
    0
    """

    people: int
    _: KW_ONLY
    scale: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        whole_number("people", self.people, 1)
        number("scale", self.scale, 0, 1)


@dataclass(frozen=True)
class Reduction(Policy):
    """A policy that multiplies transmission by a factor, for example to represent masks.

    Where policies overlap, their scales multiply.

    Parameters
    ----------
    scale : float
        The factor, from 0 to 1, by which transmission is multiplied.
    start, end : str or date, optional
        The first and last dates on which the policy holds. By default there is no limit.
    provinces : str or sequence of str, optional
        The provinces in which the policy holds. The default is all of them.
        The province is that of the workplace for work, and of the infector's home otherwise.
    settings : str or sequence of str, optional
        The settings in which transmission falls, from "household", "school", "work", "religion",
        "friends" and "encounters". The default is all of them.

    Examples
    --------
    Stop transmission everywhere but at home.

    >>> import bayes_kr as kr
    >>> people = kr.individual.made_up(2000)
    >>> lockdown = kr.individual.Reduction(0, settings=kr.individual.SETTINGS[1:])
    >>> epidemic = kr.individual.simulate(
    ...     people, start="2020-11-01", days=30, exposed=50, policies=[lockdown]
    ... )
    >>> int(epidemic.infections("setting").sel(setting="household")) == epidemic.total
    True
    """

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
    """Return the three levels of social distancing of Chae et al. (2023), as a list of policies.

    At level 1, a third of the classes attend school (two thirds in high schools), and a third of
    the staff attend workplaces of 13 or more. Level 2 adds a limit of four people at meetings of
    friends in the capital area. Level 3 extends that limit to the whole country.

    Parameters
    ----------
    starts : sequence of str or date, default ("2020-12-08", "2020-12-24", "2021-01-04")
        The first date of each level, in order. Give fewer dates to leave out the higher levels.
    gathering_scale : float, default 0.4
        The factor by which the limit multiplies transmission among friends.
    capital_scale : float, optional
        That factor during level 2. The default is ``gathering_scale``.
    capital : sequence of str, default ("Seoul", "Incheon", "Gyeonggi")
        The provinces of the capital area.

    Returns
    -------
    list
        The policies, for the argument ``policies`` of `simulate`.

    Examples
    --------
    >>> import bayes_kr as kr
    >>> levels = kr.individual.policy_levels(["2020-11-10", "2020-11-20"], capital=["North"])
    >>> [type(policy).__name__ for policy in levels]
    ['SchoolRotation', 'Telework', 'GatheringLimit']
    >>> levels[-1].people, levels[-1].provinces
    (4, ('North',))
    """
    if isinstance(starts, str) or not isinstance(starts, Collection) or len(starts) > 3:
        raise InputError(f"starts must be a list of up to three dates, not {starts!r}.")
    dates = [as_date(start, "The start of a level") for start in starts]
    if dates != sorted(set(dates)):
        raise InputError("Each level must start after the one before. Put the dates in order.")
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
            np.full(self._province_count, _LARGEST_GATHERING),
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
