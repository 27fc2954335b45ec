"""Reading case files as agencies publish them.

The reader works in four stages. It opens a source and finds the table in it (``tables``). It
parses the cells (``parsing``). It chooses the columns, and makes a record of each row
(``columns``). It turns the records into a count for each period and region (``series``). Each
stage adds a sentence to ``notes`` for every decision that it makes.
"""

from bayes_kr.data.reading.reader import read_cases, read_levels, was_differenced_unasked

__all__ = ["read_cases", "read_levels", "was_differenced_unasked"]
