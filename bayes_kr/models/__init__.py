"""The built-in models. Everything else in this package is private."""

from bayes_kr.models.builtin import seiqr, seir, sir, two_patch

__all__ = ["seiqr", "seir", "sir", "two_patch"]
