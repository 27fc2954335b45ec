"""The EAKF against NUTS, on one 17-province model with one set of priors and one likelihood.

The smoother is set beside NUTS on all the counts, and the filter beside NUTS on the counts up to
each of the paper's dates. Then the filter is changed in one way at a time, to see why they part.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import arviz_stats
import korea
import numpy as np
import pandas as pd
import xarray as xr
from agreement import Estimate
from fits import by_nuts, side_by_side
from korea import PAPER, PROVINCES
from summaries import LEVELS, SMOKE, at_each_level, band, mean_and_interval, quantiles

import bayes_kr as kr

RE, RATE, TOTAL = "Re", "Ascertainment", "Total infections"
BUSY = list(LEVELS)[-1]
AS_IT_IS = "As it is"
# Each holds every draw of every count, and together they are most of a gigabyte.
UNSAVED = ["log_likelihood", "log_prior", "posterior_predictive", "prior_predictive"]
Draws = dict[str, xr.DataArray]


@dataclass(frozen=True)
class Effort:
    dates: list[str]  # at which the counts are cut; the last is the end of them all
    nuts: dict[str, Any]
    cut_nuts: dict[str, Any]
    eakf: dict[str, Any]


_CAREFUL = {"draws": 1500, "target_accept": 0.9}
FULL = Effort(PAPER["dates"], _CAREFUL, {"draws": 250}, {"runs": 4, "paths": 600})
_FEW = {"draws": 20, "tune": 20, "chains": 2}
QUICK = Effort(["2020-03-06"], _FEW, _FEW, {"members": 40, "runs": 1})


@dataclass(frozen=True)
class Fit:
    """What is compared of one fit: its paths by date, or their last day."""

    draws: Draws
    seconds: float
    passed: bool

    @classmethod
    def of(cls, result: xr.DataTree, group: str = "trajectories", date: str = "") -> "Fit":
        paths, record = result[group].to_dataset(), kr.run_record(result)
        paths = paths.sel(date=date) if date else paths
        total = paths["ever_infected"].sum("region")
        draws = {RE: paths["rt"], "Transmission": paths["transmission_rate"]}
        if date and "ascertainment" in paths:
            draws[RATE] = paths["ascertainment"]
        elif "ascertainment" in result["posterior"]:
            draws[RATE] = result.posterior["ascertainment"]
        draws[TOTAL] = total if date else total.isel(date=-1)
        return cls(draws, record["seconds"], record["verdict"]["trusted"])

    def estimate(self, name: str) -> Estimate:
        return Estimate.of(self.draws[name])


def run(
    folder: Path,
    *,
    quick: bool = False,
    seed: int = 1,
    workers: int | None = None,
    overwrite: bool = False,
) -> xr.DataTree:
    kr.check_folder(folder, overwrite=overwrite)
    effort = QUICK if quick else FULL
    end, cases = effort.dates[-1], korea.cases(effort.dates[-1])
    sampled = by_nuts(korea.model(), cases, seed=seed, workers=workers, **effort.nuts)
    sampled = sampled.drop_nodes(UNSAVED)
    nuts, mixing = Fit.of(sampled), mixing_of_re(sampled)

    def filtered(model: kr.Model, **more: Any) -> xr.DataTree:
        settings = effort.eakf | more
        return kr.fit(model, cases, method="eakf", seed=seed, workers=workers, **settings)

    eakf = filtered(korea.model())
    variants = {AS_IT_IS: Fit.of(eakf)} | {
        name: Fit.of(filtered(model, **more)) for name, model, more in changes(sampled, effort)
    }
    tasks = {date: partial(cut_at, date, seed, effort) for date in effort.dates[-2::-1]}
    cuts = side_by_side("NUTS on the counts up to each date", tasks, workers)
    cuts[end] = Fit.of(sampled, date=end)
    on_dates = {date: (Fit.of(eakf, "filtered", date), cuts[date]) for date in effort.dates}

    levels = at_each_level(cases.counts)
    kr.save(
        sampled,
        folder,
        overwrite=overwrite,
        title="The EAKF against NUTS in 17 provinces",
        label=SMOKE * quick,
        findings=list(findings(variants[AS_IT_IS], nuts, mixing, levels)),
        exhibits=[
            smoother_table(variants[AS_IT_IS], nuts, levels),
            filter_table(on_dates),
            reasons_table(variants, nuts, levels),
            rate_exhibit(on_dates, sampled),
            reproduction_exhibit(variants[AS_IT_IS], nuts),
        ],
    )
    return kr.load(folder)


def cut_at(date: str, seed: int, effort: Effort) -> Fit:
    settings = {"seed": seed, "workers": 1, "progress": False} | effort.cut_nuts
    return Fit.of(by_nuts(korea.model(), korea.cases(date), **settings), date=date)


def changes(sampled: xr.DataTree, effort: Effort) -> Iterator[tuple[str, kr.Model, dict]]:
    """Each removes one way in which the filter is not NUTS, and the last removes them all."""
    model, posterior = korea.model(), sampled["posterior"]
    known = {name: float(posterior[name].median()) for name in ("ascertainment", "imported_cases")}
    longer, more = {"lag": 42}, {"members": 3 * effort.eakf.get("members", 300), "runs": 2}
    yield "No chance in the epidemic", model.with_process("deterministic"), {}
    yield "Ascertainment and imports fixed at NUTS's medians", model.with_parameters(known), {}
    yield "A smoother of 42 days", model, longer
    yield "Three times the members", model, more
    yield "All four", model.with_parameters(known).with_process("deterministic"), longer | more


def mixing_of_re(sampled: xr.DataTree) -> dict[str, float]:
    """The worst of every province and day, from all the draws: a run keeps the paths of few."""
    model, dates = korea.model().with_parameters(korea.NOISE_LEVELS), sampled["trajectories"].date
    posterior, by_chain = sampled["posterior"].to_dataset(), []
    for chain in posterior["chain"].values:
        draws = posterior.sel(chain=[chain])
        paths = model.simulate(len(dates), first_date=dates.values[0], draws=draws)
        by_chain.append(paths["rt"].astype(np.float32))
    every = xr.concat(by_chain, "chain").to_dataset()
    return {
        "r_hat": float(arviz_stats.rhat(every)["rt"].max()),
        "ess": float(arviz_stats.ess(every, method="bulk")["rt"].min()),
    }


def findings(
    smoother: Fit, nuts: Fit, mixing: dict[str, float], levels: dict[str, np.ndarray]
) -> Iterator[str]:
    ours, theirs = smoother.estimate(RE), nuts.estimate(RE)
    for level in (name for name in (BUSY, next(iter(LEVELS))) if levels[name].any()):
        _, size, width, side, *_ = ours.against(theirs, levels[level], is_re=True).values()
        yield (
            f"Where a province had {level.lower()}, the smoother's Re is typically {size:.2f} "
            f"standard deviations from that of NUTS, with an interval {width:.2f} times as wide. "
            f"They put it on the same side of 1 on {side:.0%} of those days."
        )
    rate, total = (
        [mean_and_interval(fit.draws[name]) for fit in (smoother, nuts)] for name in (RATE, TOTAL)
    )
    yield (
        f"The filter puts ascertainment at {rate[0]} and NUTS at {rate[1]}. Infections follow: "
        f"{total[0]} against {total[1]}. See the identifiability study before believing either."
    )
    yield (
        f"The filter took {smoother.seconds:.0f} s and NUTS {nuts.seconds:.0f} s. Over every "
        f"province and day, Re under NUTS has R-hat at most {mixing['r_hat']:.3f} and bulk ESS at "
        f"least {mixing['ess']:,.0f}."
    )


def compared(ours: Fit, theirs: Fit, name: str, where: Any = True) -> dict[str, float]:
    return ours.estimate(name).against(theirs.estimate(name), where, is_re=name == RE)


def smoother_table(smoother: Fit, nuts: Fit, levels: dict[str, np.ndarray]) -> kr.Exhibit:
    rows = [{"Quantity": name} | compared(smoother, nuts, name) for name in nuts.draws]
    rows[1:1] = [
        {"Quantity": f"Re at {level.lower()}"} | compared(smoother, nuts, RE, where)
        for level, where in levels.items()
        if where.any()
    ]
    text = (
        "On the log scale, the smoother's mean less that of NUTS, in standard deviations of NUTS, "
        "and its 95% interval's width over that of NUTS. Priors and likelihood are the same. The "
        "filter's epidemic runs by chance and that of NUTS by its expected flows, and the filter "
        "updates a province from its own counts alone."
    )
    return kr.Exhibit("smoother", "The smoother against NUTS", pd.DataFrame(rows), text)


def filter_table(on_dates: dict[str, tuple[Fit, Fit]]) -> kr.Exhibit:
    rows = [
        {"Quantity": name, "Date": date}
        | compared(ours, theirs, name)
        | {"NUTS, s": round(theirs.seconds), "Its checks": "passed" if theirs.passed else "failed"}
        for name in next(iter(on_dates.values()))[1].draws
        for date, (ours, theirs) in on_dates.items()
    ]
    text = (
        "Both have seen the counts up to the date and no more. The earlier fits by NUTS are short "
        "and on one core; the filter gives every date in one pass."
    )
    return kr.Exhibit("filter", "The filter against NUTS on cut data", pd.DataFrame(rows), text)


def reasons_table(variants: dict[str, Fit], nuts: Fit, levels: dict[str, np.ndarray]) -> kr.Exhibit:
    rows, reference = [], nuts.estimate(RE)
    for name, fit in variants.items():
        row: dict[str, Any] = {"The filter": name}
        for level, where in (pair for pair in levels.items() if pair[1].any()):
            mean, size, width = fit.estimate(RE).against(reference, where).values()
            row[f"Re at {level.lower()}"] = f"{mean:+.2f}, {size:.2f}, {width:.2f}"
        row[TOTAL] = mean_and_interval(fit.draws[TOTAL])
        rows.append(row | {"Seconds": round(fit.seconds)})
    text = (
        "For Re: the mean difference from NUTS, its median size and the ratio of widths. NUTS "
        f"counts {mean_and_interval(nuts.draws[TOTAL])} infections."
    )
    return kr.Exhibit("reasons", "Why the two part", pd.DataFrame(rows), text)


def rate_exhibit(on_dates: dict[str, tuple[Fit, Fit]], sampled: xr.DataTree) -> kr.Exhibit:
    rows = [{"label": "No counts", "line": "Prior"} | quantiles(sampled.prior["ascertainment"])]
    rows += [
        {"label": date, "line": line} | quantiles(fit.draws[RATE])
        for date, pair in on_dates.items()
        for line, fit in zip(("EAKF", "NUTS"), pair, strict=True)
    ]
    text = "From the counts up to each date."
    return kr.Exhibit("rate", "The ascertainment rate", pd.DataFrame(rows), text, "intervals")


def reproduction_exhibit(smoother: Fit, nuts: Fit) -> kr.Exhibit:
    table = pd.concat(
        band(fit.draws[RE].sel(region=place), panel=place, line=line)
        for place in PROVINCES
        for line, fit in (("EAKF smoother", smoother), ("NUTS", nuts))
    )
    text = "Medians and 95% intervals."
    return kr.Exhibit("reproduction", "Re by both methods", table, text, "lines", y_label="Re")


if __name__ == "__main__":
    run(Path("runs/crosscheck"))
