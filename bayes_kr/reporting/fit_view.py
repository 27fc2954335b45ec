"""A result as the report reads it: whole, or a mode at a time."""

from dataclasses import dataclass
from functools import cached_property
from itertools import chain, zip_longest
from typing import Any

import numpy as np
import xarray as xr

from bayes_kr.reporting import formatting
from bayes_kr.results.metadata import run_record
from bayes_kr.results.tables import scalar_draws

INTERVAL = (0.025, 0.975)


@dataclass(frozen=True, eq=False)
class FitView:
    """All the chains of a result or, given ``chains``, those of one mode."""

    result: xr.DataTree
    record: dict[str, Any]
    chains: list[int] | None = None
    name: str = ""

    @classmethod
    def of(cls, result: xr.DataTree) -> "FitView":
        return cls(result, run_record(result))

    @cached_property
    def modes(self) -> list["FitView"]:
        """The parts that may be summarised: pooling separate modes would mean nothing."""
        return [
            FitView(self.result, self.record, mode["chains"], _mode_name(k, mode["chains"]))
            for k, mode in enumerate(self.record.get("modes", []), 1)
        ] or [self]

    @property
    def is_point_fit(self) -> bool:
        return self.has("point_estimate")

    @property
    def is_of_simulator(self) -> bool:
        return bool(self.record["model"].get("kind") == "simulator")

    @property
    def interval_name(self) -> str:
        return "95% Gauss-Newton interval" if self.is_point_fit else "95% interval"

    def has(self, group: str) -> bool:
        return group in self.result.children

    def group(self, name: str) -> xr.Dataset:
        """A group, which is empty if the method wrote none."""
        found = self.result[name].to_dataset() if self.has(name) else xr.Dataset()
        is_split = self.chains and "chain" in found.dims and not name.startswith("prior")
        return found.isel(chain=self.chains) if is_split else found

    def path(self, name: str) -> xr.DataArray:
        """A trajectory. A simulator's each have their own regions and dates, and NaN elsewhere."""
        found = self.group("trajectories")[name]
        if not self.is_of_simulator or found.isnull().all():
            return found
        found = found.dropna("region", how="all")
        dates = found.dropna("date", how="all")["date"].values
        found = found.sel(date=slice(dates[0], dates[-1]))
        return found.sum("region", skipna=False) if name == "rt_overall" else found

    def about(self, text: str) -> str:
        """``text``, marked with the mode that it describes."""
        return f"{self.name}: {text}" if self.name else text

    def scalars(self, group: str) -> dict[str, np.ndarray]:
        """Each element of the main variables in a group, by a label such as ``rate[Daegu]``."""
        found = self.group(group)
        names = [name for name in self.main_variables if name in found]
        return {label: draws for name in names for label, draws in scalar_draws(found[name])}

    @cached_property
    def main_variables(self) -> list[str]:
        return sorted(self.record["main_variables"], key=lambda n: n not in ("R0", "R0_local"))

    @cached_property
    def draws(self) -> dict[str, np.ndarray]:
        return self.scalars("posterior")

    @cached_property
    def variable_of(self) -> dict[str, str]:
        posterior = self.group("posterior")
        return {
            label: name
            for name in self.main_variables
            for label, _ in scalar_draws(posterior[name])
        }

    @cached_property
    def varying(self) -> list[str]:
        """The labels that have a distribution to plot and diagnose."""
        return [k for k, draws in self.draws.items() if np.isfinite(draws).all() and np.ptp(draws)]

    @cached_property
    def plotted(self) -> list[str]:
        """The varying labels but the weekday effects, which would crowd out all the others."""
        kept = [label for label in self.varying if self.variable_of[label] not in self.by_weekday]
        return kept or self.varying

    @cached_property
    def by_weekday(self) -> list[str]:
        posterior = self.group("posterior")
        return [name for name in self.main_variables if "weekday" in posterior[name].dims]

    @property
    def _declared(self) -> dict[str, Any]:
        return self.record["model"].get("declaration", {}).get("Declaration", {})

    @cached_property
    def compartments(self) -> list[str]:
        return [
            n for n in self._declared.get("compartments", ()) if n in self.group("trajectories")
        ]

    @property
    def has_reporting_delay(self) -> bool:
        observations = self._declared.get("observations", {}).get("named", {}).values()
        return any(one["Observation"]["delay"] for one in observations)

    @cached_property
    def changing_parameters(self) -> list[str]:
        others = {*self.compartments, "rt", "rt_overall", "infections", "ever_infected", "reported"}
        return [str(name) for name in self.group("trajectories").data_vars if name not in others]

    @cached_property
    def first_incomplete(self) -> np.datetime64 | None:
        """The first date for which some series is still being reported."""
        calendar = self.group("constant_data")
        flags = np.any([calendar[f"{name}_incomplete"] for name in self.record["data"]], axis=0)
        return calendar["date"].values[flags][0] if flags.any() else None

    @cached_property
    def _points(self) -> dict[str, np.ndarray]:
        return self.scalars("point_estimate")

    def estimate(self, label: str) -> tuple[float, float, float]:
        """The median (or the fitted point) and the ends of the 95% interval."""
        median, low, high = np.quantile(self.draws[label], [0.5, *INTERVAL])
        middle: Any = self._points.get(label, median)
        return float(middle), float(low), float(high)

    def foremost(self, labels: list[str], most: int) -> list[str]:
        """At most ``most`` labels, taking an element of every variable before a second of any."""
        families = [[k for k in labels if self.variable_of[k] == n] for n in self.main_variables]
        kept = [label for label in chain(*zip_longest(*families)) if label is not None][:most]
        return [label for label in labels if label in kept]


def pooled(variable: xr.DataArray) -> np.ndarray:
    """The values with chains and draws as one first axis."""
    values = variable.transpose("chain", "draw", ...).values
    return values.reshape(-1, *values.shape[2:])


def evenly(count: int, most: int) -> slice:
    """Evenly spaced positions, at most ``most`` of ``count``."""
    return slice(None, None, max(1, -(-count // max(most, 1))))


def _mode_name(position: int, chains: list[int]) -> str:
    noun = "chains" if len(chains) > 1 else "chain"
    return f"Mode {position} ({noun} {formatting.listed([str(k) for k in chains], most=8)})"
