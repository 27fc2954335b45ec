"""What an inference method declares, and what it is given. This module imports nothing heavy."""

import importlib
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, ClassVar

from bayes_kr.arguments import check_count

if TYPE_CHECKING:
    import numpy as np

    from bayes_kr.core.arrays import Grids
    from bayes_kr.core.contract import BoundModel, Capability, Process
    from bayes_kr.progress import Progress
    from bayes_kr.results.fit_result import FitResult


@dataclass(frozen=True)
class RunContext:
    """All of a method's randomness comes from ``seed``, whatever the number of ``workers``."""

    seed: "np.random.SeedSequence"
    workers: int
    progress: "Progress"


def setting(default: Any, metavar: str = "", help: str = "", *, least: int | None = None) -> Any:
    """A method's setting. With ``help`` it is also a flag; with ``least``, a whole number."""
    return field(default=default, metadata={"metavar": metavar, "help": help, "least": least})


def unrecorded() -> Any:
    """A setting that says only where work is done or kept, and so stays out of the run's record."""
    return field(default=None, compare=False)


@dataclass(frozen=True)
class Method:
    """A method is a frozen dataclass of its settings, with the declarations below.

    It overrides ``run``, or names the module that has ``run(settings, bound, context)``. That
    module is imported on first use, because PyMC alone takes seconds to import.
    """

    # The name that users type, and the method as it is called in a sentence.
    name: ClassVar[str]
    label: ClassVar[str]
    # What the method needs of a model, and the process that it takes if the model has none.
    requires: ClassVar[tuple["Capability", ...]] = ()
    default_process: ClassVar["Process"] = "deterministic"
    implementation: ClassVar[str]

    def __post_init__(self) -> None:
        for one in fields(self):
            value, least = getattr(self, one.name), one.metadata.get("least")
            if least is not None and not (value is None and one.default is None):
                check_count(one.name, value, least)

    def run(self, bound: "BoundModel", context: RunContext) -> "FitResult":
        return importlib.import_module(self.implementation).run(self, bound, context)

    @classmethod
    def forecast(cls, *arguments: Any) -> "Grids":
        """Simulate the blank periods after a run's data, if its draws cannot simply be replayed.

        The arguments are the result, the bound model, the last fitted row, the options and a seed.
        """
        if not hasattr(cls, "implementation"):
            raise NotImplementedError(f"{cls.label} cannot replay its draws, and has no forecast.")
        return importlib.import_module(cls.implementation).forecast(*arguments)

    def recorded_settings(self) -> dict[str, Any]:
        given = {one.name: getattr(self, one.name) for one in fields(self) if one.compare}
        return {name: v.item() if hasattr(v, "item") else v for name, v in given.items()}
