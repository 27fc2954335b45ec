"""A result as the report reads it: all its chains, or the chains of one mode."""

from functools import cached_property
from itertools import chain, zip_longest
from typing import Any

import numpy as np
import xarray as xr

from bayes_kr.reporting import formatting
from bayes_kr.reporting.content import Key, Shape
from bayes_kr.reporting.plots import plotting
from bayes_kr.results.format_1 import traits_of
from bayes_kr.results.loo import FEWEST_DRAWS
from bayes_kr.results.metadata import run_record
from bayes_kr.results.tables import scalar_draws

_EPIDEMIC_PATHS = ("rt", "rt_overall", "infections", "ever_infected", "reported")


class FitView:
    """All the chains of a result, or the chains of the mode at position ``mode`` in its record.

    A label names one element of a variable, such as ``rate[Daegu]``.
    """

    def __init__(self, result: xr.DataTree, mode: int | None = None) -> None:
        self.result, self.record = result, run_record(result)
        self.chains = [] if mode is None else self.record["modes"][mode]["chains"]
        self.name = "" if mode is None else _mode_name(mode + 1, self.chains)
        self.colour = plotting.colour(mode or 0)

        self.traits = traits = traits_of(self.record)
        self.is_mcmc, self.is_point_fit = traits.draws == "mcmc", traits.draws == "point"
        self.is_filter = traits.draws == "ensemble" and traits.continuation == "state"
        self.is_one_curve = self.is_point_fit and self.group("predictions").sizes["draw"] == 1
        # This is the name of the approximation that gives a point fit its intervals.
        self.approximation = "Gauss-Newton" if "sums_of_squares" in self.record else "asymptotic"
        self.interval_name = "95% interval"
        if self.is_point_fit:
            self.interval_name = f"95% {self.approximation} interval"

        self.is_of_simulator = self.record["model"].get("kind") == "simulator"
        declared = self.record["model"].get("declaration", {}).get("Declaration", {})
        observations = declared.get("observations", {}).get("named", {}).values()
        self.has_reporting_delay = any(one["Observation"]["delay"] for one in observations)
        paths = [str(name) for name in self.group("trajectories")]
        self.compartments = [name for name in declared.get("compartments", ()) if name in paths]
        self.time_varying = [n for n in paths if n not in (*self.compartments, *_EPIDEMIC_PATHS)]

        posterior = self.group("posterior")
        names = sorted(self.record["main_variables"], key=lambda n: n not in ("R0", "R0_local"))
        self.main_variables: list[str] = names
        self.weekday_effects = [name for name in names if "weekday" in posterior[name].dims]
        self.variable_of = {label: n for n in names for label, _ in scalar_draws(posterior[n])}
        self.draws, self._points = self.scalars("posterior"), self.scalars("point_estimate")
        # Only a label whose draws vary has a distribution to plot and diagnose.
        self.varying = [k for k, v in self.draws.items() if np.isfinite(v).all() and np.ptp(v)]
        # The weekday effects have a plot of their own, because they would fill most of the panels.
        others = [k for k in self.varying if self.variable_of[k] not in self.weekday_effects]
        self.plotted = others or self.varying

    @cached_property
    def modes(self) -> list["FitView"]:
        """The parts to summarise. Chains that stay in separate modes must not be pooled."""
        return [FitView(self.result, k) for k in range(len(self.record.get("modes", [])))] or [self]

    def has(self, group: str) -> bool:
        return group in self.result.children

    def group(self, name: str) -> xr.Dataset:
        """A group, which is empty if the method wrote none."""
        found = self.result[name].to_dataset() if self.has(name) else xr.Dataset()
        is_split = self.chains and "chain" in found.dims and not name.startswith("prior")
        return found.isel(chain=self.chains) if is_split else found

    def path(self, name: str) -> xr.DataArray:
        """A trajectory. One from a simulator is cut to the regions and dates that it covers."""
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

    def mode_keys(self, shape: Shape, label: str) -> list[Key]:
        """A legend entry for each mode, or one called ``label`` if there are no separate modes."""
        return [Key(shape, mode.colour, mode.name or label) for mode in self.modes]

    def scalars(self, group: str) -> dict[str, np.ndarray]:
        """The draws of the main variables in a group, by label."""
        found = self.group(group)
        names = [name for name in self.main_variables if name in found]
        return {label: draws for name in names for label, draws in scalar_draws(found[name])}

    @cached_property
    def first_incomplete(self) -> np.datetime64 | None:
        """The first date for which some series is still being reported."""
        calendar = self.group("constant_data")
        flags = np.any([calendar[f"{name}_incomplete"] for name in self.record["data"]], axis=0)
        return calendar["date"].values[flags][0] if flags.any() else None

    def estimate(self, label: str) -> tuple[float, float, float]:
        """The median (or the fitted point) and the ends of the 95% interval."""
        median, low, high = np.quantile(self.draws[label], [0.5, *formatting.INTERVAL])
        middle: Any = self._points.get(label, median)
        return float(middle), float(low), float(high)

    def selected(self, labels: list[str], most: int) -> list[str]:
        """At most ``most`` labels, taking an element of every variable before a second of any."""
        families = [[k for k in labels if self.variable_of[k] == n] for n in self.main_variables]
        kept = [label for label in chain(*zip_longest(*families)) if label is not None][:most]
        return [label for label in labels if label in kept]

    @property
    def psis_refusal(self) -> str:
        """Why Pareto-smoothed importance sampling cannot use these draws; empty if it can."""
        sizes = self.group("posterior").sizes
        if sizes["chain"] * sizes["draw"] < FEWEST_DRAWS:
            return self.about(f"Not computed: it needs at least {FEWEST_DRAWS} draws.")
        return "" if self.varying else self.about("Not computed: the draws never move.")


def pooled(variable: xr.DataArray) -> np.ndarray:
    """The values with chains and draws as one first axis."""
    values = variable.transpose("chain", "draw", ...).values
    return values.reshape(-1, *values.shape[2:])


def by_draw(variable: xr.DataArray) -> np.ndarray:
    """The values as ``[chain, draw, element]``."""
    values = variable.transpose("chain", "draw", ...).values
    return values.reshape(*values.shape[:2], -1)


def evenly(count: int, most: int) -> slice:
    """Evenly spaced positions, at most ``most`` of ``count``."""
    return slice(None, None, max(1, -(-count // max(most, 1))))


def _mode_name(position: int, chains: list[int]) -> str:
    noun = "chains" if len(chains) > 1 else "chain"
    return f"Mode {position} ({noun} {formatting.listed([str(k) for k in chains], most=8)})"
