"""The built-in models. Everything else in this package is private."""

from bayes_kr.models.library.basic import seiqr, seir, sir, two_patch
from bayes_kr.models.library.commuter import commuter
from bayes_kr.models.library.containment import containment
from bayes_kr.models.library.generation_interval import growth, renewal

__all__ = ["commuter", "containment", "growth", "renewal", "seiqr", "seir", "sir", "two_patch"]
