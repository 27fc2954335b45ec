"""The individual-based model of Chae et al. (2023), on a synthetic population of any size.

The names below are public, as ``kr.individual``. docs/individual-model.md is their manual.
"""

from bayes_kr.models.individual.countries import korea, made_up
from bayes_kr.models.individual.epidemic import Epidemic
from bayes_kr.models.individual.layout import SETTINGS
from bayes_kr.models.individual.policies import (
    GatheringLimit,
    Reduction,
    SchoolRotation,
    Telework,
    policy_levels,
)
from bayes_kr.models.individual.population import Population, open_population
from bayes_kr.models.individual.seeding import Totals
from bayes_kr.models.individual.simulation import simulate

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
