"""``kr.compare``: several methods on one model and data set, or several saved runs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import xarray as xr

from bayes_kr.analysis.comparing import agreement, comparability, plots, prediction
from bayes_kr.analysis.forecasting.backtests import forecasts_from, score_table
from bayes_kr.analysis.observations import known_on
from bayes_kr.analysis.result import Analysis, reason_for
from bayes_kr.arguments import check_count, worker_count
from bayes_kr.core.contract import spec_of
from bayes_kr.core.timeline import last_day
from bayes_kr.data.cases import Cases
from bayes_kr.errors import InputError
from bayes_kr.inference.fitting import fit, prepared, refusal
from bayes_kr.inference.forecast_options import ForecastOptions
from bayes_kr.inference.methods import USUALLY_COMPARED
from bayes_kr.progress import Progress
from bayes_kr.results.format_1 import traits_of
from bayes_kr.results.metadata import checksums, run_record
from bayes_kr.results.store import load
from bayes_kr.results.tables import summary_table

# Kinds of draws, from the best reference to the worst.
_AS_REFERENCE = ("mcmc", "weighted", "ensemble", "exact", "point")


def compare(
    model: Any,
    cases: Any = None,
    methods: Sequence[str] = USUALLY_COMPARED,
    *,
    settings: Mapping[str, Mapping[str, Any]] | None = None,
    holdout: int = 0,
    reference: str | None = None,
    seed: int = 1,
    workers: int | None = None,
    progress: bool = True,
    each_fit: Callable[[str, xr.DataTree], Any] | None = None,
) -> Analysis:
    """Fit ``model`` to ``cases`` by each of ``methods``, and say where they disagree.

    Or, in place of the model, give a mapping from labels to results or saved runs of the same
    counts. Rival models among them are ranked by LOO.

    Parameters
    ----------
    settings
        For each method, what ``kr.fit`` takes, as in ``{"abc": {"minutes": 5}}``.
    holdout
        Keep so many last weeks from every method, and score its forecast of them.
    reference
        The run to measure from: by default the most exact of those that passed their checks.
    each_fit
        Called with each method and its result as soon as that is made, so that it can be saved.

    Returns
    -------
    The fits are in ``runs``. The tables are ``comparison``, ``agreement``, ``methods``,
    ``predictive`` and, for rival models, ``loo``.
    """
    if isinstance(model, Mapping):
        if cases is not None or settings or holdout:
            raise InputError(
                "Runs are compared as they are, and take no cases, settings or holdout."
            )
        return _Entries.of_runs(model).analysis(reference)
    check_count("holdout", holdout, 0)
    check_count("seed", seed, 0)
    workers = worker_count(workers)
    if cases is None:
        raise InputError("Give a model and its cases, or a mapping from labels to runs.")
    # Left open, the process would differ between the methods.
    if not spec_of(model).process:
        model = model.with_process("deterministic")
    entries, chosen = _Entries(), _settings_of(methods, settings or {})
    for method in list(chosen):
        if reason := refusal(model, method):
            entries.absent[method] = "refused", reason
            del chosen[method]
    if len(chosen) < 2:
        reasons = " ".join(dict.fromkeys(reason for _, reason in entries.absent.values()))
        raise InputError(f"A comparison needs two methods that apply. {reasons}".strip())
    _check_reference(reference, list(chosen))
    bound, *_ = (prepared(model, cases, method, own)[0] for method, own in chosen.items())
    series = known = {one.name: one.cases for one in bound.series}
    if holdout:
        model, known = known_on(
            last_day(series.values()) - pd.Timedelta(weeks=holdout), model, series
        )

    shown = Progress(progress)
    for method, own in chosen.items():
        shown.say(f"Fitting by {method}")
        try:
            result = fit(
                model, known, method=method, seed=seed, workers=workers, progress=progress, **own
            )
        except Exception as error:  # the other methods are still worth having
            entries.absent[method] = "failed", reason_for(error)
            shown.say(f"{method} failed: {reason_for(error)}")
            continue
        entries.runs[method] = result
        if each_fit:
            each_fit(method, result)
        if holdout:
            entries.score_held_out(method, model, series, holdout, seed)
    return entries.analysis(reference if reference in entries.runs else None)


def _settings_of(methods: Sequence[str], settings: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    listed = [methods] if isinstance(methods, str) else list(methods)
    for name, own in settings.items():
        if name not in listed or not isinstance(own, Mapping):
            raise InputError(
                f"settings maps each of {', '.join(listed)} to its own, as in "
                f"{{'abc': {{'minutes': 5}}}}, but has {name!r}: {own!r}."
            )
    return {method: dict(settings.get(method, {})) for method in listed}


def _check_reference(reference: str | None, labels: list[str]) -> None:
    if reference is not None and reference not in labels:
        raise InputError(f"The reference must be one of {', '.join(labels)}, not {reference!r}.")


@dataclass
class _Entries:
    """``absent`` gives, for each method without a run, what became of it and why."""

    runs: dict[str, xr.DataTree] = field(default_factory=dict)
    absent: dict[str, tuple[str, str]] = field(default_factory=dict)
    held_out: dict[str, dict[str, float]] = field(default_factory=dict)
    cautions: list[str] = field(default_factory=list)

    @classmethod
    def of_runs(cls, given: Mapping[Any, Any]) -> "_Entries":
        if len(given) < 2:
            raise InputError(f"A comparison needs at least two runs, but has {len(given)}.")
        runs = {
            str(k): run if isinstance(run, xr.DataTree) else load(run) for k, run in given.items()
        }
        comparability.check_same_data(runs)
        return cls(runs)

    def score_held_out(
        self, method: str, model: Any, series: Mapping[str, Cases], weeks: int, seed: int
    ) -> None:
        try:
            table = score_table(
                forecasts_from(self.runs[method], model, weeks, [ForecastOptions()], seed), series
            )
        except InputError as error:
            self.cautions.append(f"{method} gave no forecast of the held-out weeks. {error}")
            return
        self.held_out[method] = {f"held_out_{k}": table[k].mean() for k in ("wis", "coverage_95")}

    def analysis(self, reference: str | None) -> Analysis:
        runs, records = self.runs, {label: run_record(run) for label, run in self.runs.items()}
        lost = {
            kind: [
                f"{k} {'was ' * (kind == 'refused')}{kind}: {why}"
                for k, (how, why) in self.absent.items()
                if how == kind
            ]
            for kind in ("failed", "refused")
        }
        if not runs:
            raise InputError(f"Every method failed. {' '.join(lost['failed'])}")
        _check_reference(reference, list(runs))
        reference = reference or min(records, key=lambda label: _rank(records[label]))
        tables = self._tables(records, reference)
        findings = list(agreement.findings(tables["agreement"], reference))
        findings += prediction.loo_findings(tables["loo"]) if "loo" in tables else ()
        costs = ", ".join(
            f"{label} {record['seconds']:,.0f} s" for label, record in records.items()
        )
        names = " and ".join(dict.fromkeys(record["model"]["name"] for record in records.values()))
        labels = (record.get("presentation", {}).get("label", "") for record in records.values())
        return Analysis(
            "comparison",
            f"Model {names}: {', '.join(runs)} compared",
            tables,
            [*findings, f"Time taken: {costs}."],
            [
                *lost["refused"],
                *comparability.cautions(runs),
                *self.cautions,
                *self._misfits(reference, records[reference]),
            ],
            [*lost["failed"], *comparability.doubts(runs)],
            list(plots.exhibits(runs, tables, reference)),
            {"reference": reference, "runs": {k: _described(one) for k, one in records.items()}},
            next(filter(None, labels), ""),
            runs,
        )

    @staticmethod
    def _misfits(label: str, record: Mapping[str, Any]) -> list[str]:
        """What MCMC says of the model holds for every method."""
        cautions = record["verdict"]["cautions"] if traits_of(record).draws == "mcmc" else []
        return [f"From {label}: {caution}" for caution in cautions]

    def _tables(self, records: Mapping[str, Any], reference: str) -> dict[str, pd.DataFrame]:
        summaries = pd.concat(
            {k: summary_table(run) for k, run in self.runs.items()}, names=["method"]
        )
        methods = [
            (
                k,
                comparability.status_of(one),
                one["seconds"],
                traits_of(one).process,
                traits_of(one).departures,
                "",
            )
            for k, one in records.items()
        ] + [(k, how, None, "", "", why) for k, (how, why) in self.absent.items()]
        predictive = [
            {"method": label} | prediction.fitted_scores(run) | self.held_out.get(label, {})
            for label, run in self.runs.items()
        ]
        columns = ["method", "status", "seconds", "process", "departures", "reason"]
        loo = prediction.leave_one_out(self.runs)
        return {
            "comparison": summaries.reset_index("method").reset_index(drop=True),
            "agreement": agreement.agreement(self.runs, reference),
            "methods": pd.DataFrame(methods, columns=columns),
            "predictive": pd.DataFrame(predictive),
        } | ({} if loo is None else {"loo": loo})


def _rank(record: Mapping[str, Any]) -> tuple[bool, bool, int]:
    """A point fit is the last resort, even if it alone passed its checks."""
    draws = traits_of(record).draws
    return draws == "point", not record["verdict"]["trusted"], _AS_REFERENCE.index(draws)


def _described(record: Mapping[str, Any]) -> dict[str, Any]:
    kept = {name: record[name] for name in ("method", "settings", "seed")}
    return {"model": record["model"]["name"], **kept, "counts_sha256": checksums(record)}
