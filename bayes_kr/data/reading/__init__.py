"""Reading case files as agencies publish them.

A source becomes sheets of text (``sources``, ``text``), a sheet a table (``header``), a table
dated records (``timing``, ``records``), and records a count for each period and region
(``combining``, ``running_totals``, ``periods``, ``repairs``). Each step notes what it decides.
"""

from bayes_kr.data.reading.reader import read_cases, read_levels, was_differenced_unasked

__all__ = ["read_cases", "read_levels", "was_differenced_unasked"]
