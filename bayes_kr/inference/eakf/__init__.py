"""The EAKF as a method of ``kr.fit``."""

from bayes_kr.inference.eakf.method import Eakf

__all__ = ["Eakf"]
