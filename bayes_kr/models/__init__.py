"""The built-in models. Everything else in this package is private."""

from bayes_kr.models.builtin import seiqr, seir, sir, two_patch
from bayes_kr.models.commuting.declaring import commuter
from bayes_kr.models.containment_model import containment
from bayes_kr.models.rt_models import growth, renewal

__all__ = ["commuter", "containment", "growth", "renewal", "seiqr", "seir", "sir", "two_patch"]
