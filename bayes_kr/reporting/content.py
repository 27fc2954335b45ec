"""What a report is made of. All text is plain; only the template writes HTML, and escapes it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

Size = Literal["wide", "half", "third", "square"]
Shape = Literal["line", "band", "pale-band", "dot", "ring", "cross", "diamond"]
Tone = Literal["", "good", "caution", "bad"]


@dataclass(frozen=True)
class Cell:
    text: str
    note: str = ""
    tone: Tone = ""


def flagged(text: str, is_flagged: bool, tone: Tone = "bad") -> Cell:
    return Cell(text, tone=tone if is_flagged else "")


@dataclass(frozen=True)
class Table:
    """The first column names the row. ``prose`` columns hold words, and the others numbers."""

    columns: Sequence[str]
    rows: Sequence[Sequence[Cell | str]]
    caption: str = ""
    prose: Sequence[str] = ()


@dataclass(frozen=True)
class Panel:
    """One plot, as a data URI, with a second drawing for phones if the first is too wide."""

    title: str
    image: str
    narrow_image: str
    size: Size
    note: str = ""
    x_label: str = ""


@dataclass(frozen=True)
class Interval:
    """One estimate in a forest plot. Positions are percentages of the length of its axis."""

    line: str
    text: str
    colour: str
    ends: tuple[float, float] | None
    middle: float | None
    published: float | None


@dataclass(frozen=True)
class Forest:
    """A forest plot: intervals by label, over one axis. A tick is a position and its text."""

    title: str
    rows: Mapping[str, Sequence[Interval]]
    ticks: Sequence[tuple[float, str]]
    axis_label: str
    references: Sequence[float] = ()


@dataclass(frozen=True)
class Key:
    """An entry in a legend."""

    shape: Shape
    colour: str
    label: str


@dataclass(frozen=True)
class Section:
    """Plots and tables. ``explanation`` says how to read them, and ``findings`` what they show.

    ``alert`` is repeated beside the verdict. If it ``is_serious``, the verdict becomes a caution.
    """

    anchor: str
    title: str
    explanation: str
    findings: Sequence[str] = ()
    legend: Sequence[Key] = ()
    panels: Sequence[Panel] = ()
    tables: Sequence[Table] = ()
    footnote: str = ""
    alert: str = ""
    is_serious: bool = False
    forests: Sequence[Forest] = ()
