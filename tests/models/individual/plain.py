"""Equation 1 of Chae et al. (2023), computed for every person on every day.

It reads the population's arrays and the policies' fields, and shares no code with the simulator.
"""

from collections import defaultdict

import numpy as np
import pandas as pd
from scipy import stats

SETTINGS = ("household", "school", "work", "religion", "friends", "encounters")
HIGH_SCHOOL, WORKPLACE, PROTESTANT, CIRCLE = 3, 4, 5, 8


def gamma(mean, sd):
    return stats.gamma((mean / sd) ** 2, scale=sd**2 / mean)


def shedding_by_incubation():
    """[incubation, days since infection]: from two days before onset to eight days of illness."""
    profile, table = np.diff(gamma(3.067, 2.109).cdf(np.arange(11))), np.zeros((11, 20))
    for incubation in range(1, 11):
        for day in range(max(1, incubation - 2), incubation + 8):
            table[incubation, day] = profile[day - incubation + 2]
        table[incubation] /= table[incubation].sum()
    return table


class Plain:
    def __init__(
        self,
        population,
        transmission,
        infectiousness_sd=0.5,
        travel=1,
        policies=(),
        shedding_delay=0,
        infection_probability="exponential",
    ):
        arrays = population._arrays
        self.beta = np.array([transmission.get(name, 0) for name in SETTINGS])
        self.sd, self.policies, self.size = infectiousness_sd, policies, len(population)
        self.people, self.groups = arrays.people, arrays.groups
        self.district = self.people["district"].astype(int)
        self.provinces = population.districts["province"].to_numpy(str)
        self.household = np.arange(self.size) - self.people["household_position"]
        self.place = self.people["place"]
        self.kind = np.where(self.place >= 0, self.groups["kind"][self.place], 99)
        self.outings = travel * arrays.outings + (1 - travel) * np.eye(len(arrays.outings))
        self.friends = self._friend_lists(arrays) if self.beta[4] else None
        self.shedding, self.incubation = shedding_by_incubation(), gamma(3.5, 2.3)
        self.delay = shedding_delay
        self.is_linear = infection_probability == "linear"

    def _friend_lists(self, arrays):
        friends, rng = defaultdict(set), np.random.default_rng(0)
        for group in arrays.groups:
            members = arrays.members[group["start"] :][: group["headcount"]]
            if group["kind"] == CIRCLE:
                for node, person in enumerate(members, group["first_node"]):
                    links = arrays.links[arrays.link_starts[node] : arrays.link_starts[node + 1]]
                    friends[person] |= set(members[links])
            elif group["kind"] <= HIGH_SCHOOL:
                pupils = members[self.people["age"][members] <= 18]
                pairs = np.argwhere(np.triu(rng.random((len(pupils),) * 2) < 0.9, 1))
                for one, other in pupils[pairs]:
                    friends[one].add(other)
                    friends[other].add(one)
        return [np.array(sorted(friends[person]), int) for person in range(self.size)]

    def run(self, start, days, exposed, rng):
        """The day, setting, district and age group of each infection."""
        never = 10**6
        infected_on = np.full(self.size, never)
        infected_on[rng.choice(self.size, exposed, replace=False)] = -1
        incubation = np.clip(np.round(self.incubation.rvs(self.size, rng)), 1, 10).astype(int)
        relative = rng.gamma(self.sd**-2, self.sd**2, self.size)
        self.turns = rng.integers(3, size=len(self.groups))
        setting = np.zeros(self.size, int)
        for day, date in enumerate(pd.date_range(start, periods=days)):
            lags = np.clip(day - infected_on - self.delay, 0, 19)
            shed = relative * self.shedding[incubation, lags]
            forces = self.forces(date, shed, rng).cumsum(axis=0)
            chance = forces[-1] if self.is_linear else -np.expm1(-forces[-1])
            new = (infected_on == never) & (rng.random(self.size) < chance)
            infected_on[new] = day
            setting[new] = (forces[:, new] < rng.random(new.sum()) * forces[-1, new]).sum(axis=0)
        cases = (infected_on >= 0) & (infected_on < never)
        age_group = np.minimum(self.people["age"] // 10, 8)
        return infected_on[cases], setting[cases], self.district[cases], age_group[cases]

    def forces(self, date, shed, rng):
        """λ by setting and person."""
        force = np.zeros((6, self.size))
        everyone, limits = np.ones(self.size, bool), np.full(self.size, 10)
        present, scales = everyone.copy(), np.ones((6, self.size))
        self._apply_policies(date, present, limits, scales, rng)
        force[0] = share_out(self.household, shed, everyone, everyone, power=0.8)
        if date.weekday() < 5:
            self.turns += 1
            for setting, goes in ((1, self.kind < WORKPLACE), (2, self.kind == WORKPLACE)):
                force[setting] = share_out(self.place, shed, goes & present, goes)
        if date.weekday() == 6:
            congregation = self.people["congregation"]
            chance = np.where(self.groups["kind"][congregation] == PROTESTANT, 0.8, 0.1)
            attends = (congregation >= 0) & (rng.random(self.size) < chance)
            force[3] = share_out(congregation, shed, attends, attends)
        if self.beta[4]:
            force[4] = self._meet_friends(shed, limits, rng)
        if self.beta[5]:
            force[5] = self._meet_strangers(shed * scales[5], rng)
            scales[5] = 1
        return self.beta[:, None] * scales * force

    def _apply_policies(self, date, present, limits, scales, rng):
        for policy in self.policies:
            if not (policy.start or date) <= date <= (policy.end or date):
                continue
            covered = np.isin(self.provinces, policy.provinces or self.provinces)
            at_home, at_place = covered[self.district], covered[self.groups["district"][self.place]]
            match type(policy).__name__:
                case "SchoolRotation":
                    high = policy.attending if policy.high_school is None else policy.high_school
                    thirds = np.round(
                        3 * np.where(self.kind == HIGH_SCHOOL, high, policy.attending)
                    )
                    off = self.turns[self.place] % 3 >= thirds
                    present[at_place & (self.kind < WORKPLACE) & off] = False
                case "Telework":
                    large = self.groups["headcount"][self.place] >= policy.min_staff
                    off = rng.random(self.size) >= policy.attending
                    present[at_place & (self.kind == WORKPLACE) & large & off] = False
                case "GatheringLimit":
                    limits[at_home] = np.minimum(limits[at_home], policy.people)
                    scales[4, at_home] *= policy.scale
                case "Reduction":
                    for name in policy.settings:
                        where = at_place if name == "work" else at_home
                        scales[SETTINGS.index(name), where] *= policy.scale

    def _meet_friends(self, shed, limits, rng):
        force, out = np.zeros(self.size), rng.random(self.size) < 0.3
        for infector in np.flatnonzero(out & (shed > 0)):
            friends = self.friends[infector]
            met = rng.permutation(friends[out[friends]])[: rng.integers(1, limits[infector])]
            force[met] += shed[infector] / (len(met) + 1)
        return force

    def _meet_strangers(self, shed, rng):
        force, out = np.zeros(self.size), np.flatnonzero(rng.random(self.size) < 0.3)
        chances = self.outings.cumsum(axis=1)[self.district[out]]
        visited = (chances < rng.random((len(out), 1))).sum(axis=1)
        for district in np.unique(visited):
            crowd = out[visited == district]
            for infector in crowd[shed[crowd] > 0]:
                met = rng.permutation(crowd[crowd != infector])[: rng.poisson(6)]
                force[met] += shed[infector] / (len(met) + 1)
        return force


def share_out(group, shed, present, counted, power=1.0):
    """For those present, their group's infectiousness over a power of those ``counted`` in it."""
    force, bins = np.zeros(len(shed)), group.max() + 1
    totals = np.bincount(group[present], shed[present], bins)
    sizes = np.bincount(group[counted], minlength=bins)
    force[present] = totals[group[present]] / sizes[group[present]] ** power
    return force
