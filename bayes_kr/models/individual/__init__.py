"""The individual-based model of Chae et al. (2023), on a synthetic population of any size.

The names below are public, as ``kr.individual``. docs/individual-model.md is their manual.
"""

from bayes_kr.models.individual.epidemic.policies import (
    GatheringLimit,
    Reduction,
    SchoolRotation,
    Telework,
    policy_levels,
)
from bayes_kr.models.individual.epidemic.result import Epidemic
from bayes_kr.models.individual.epidemic.simulation import Totals, simulate
from bayes_kr.models.individual.population.countries import korea, made_up
from bayes_kr.models.individual.population.layout import SETTINGS
from bayes_kr.models.individual.population.synthetic import Population, open_population

__all__ = [
    "SETTINGS",
    "Epidemic",
    "GatheringLimit",
    "Population",
    "Reduction",
    "SchoolRotation",
    "Telework",
    "Totals",
    "korea",
    "made_up",
    "open_population",
    "policy_levels",
    "simulate",
]
