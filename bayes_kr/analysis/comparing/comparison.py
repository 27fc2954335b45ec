"""``kr.compare``: several methods on one model and data set, or several saved runs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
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
    """Fit one model by several methods, or take several runs, and report where they disagree.

    Parameters
    ----------
    model : Model, or mapping of str to xarray.DataTree or path-like
        The model to fit. A model that sets no process is deterministic for every method. Or give a
        mapping from labels to results or saved runs of the same counts. Different models among them
        are ranked by leave-one-out cross-validation (LOO), if their fits hold a log likelihood.
    cases : Cases, path-like, pandas object or mapping, optional
        The data, as for ``kr.fit``. They are required with a model, and not allowed with runs.
    methods : sequence of str, default ("nuts", "eakf", "abc", "least-squares")
        The methods to compare. One that cannot fit the model is listed with the reason.
    settings : mapping of str to mapping, optional
        The settings of each method, as in ``{"abc": {"minutes": 5}}``.
    holdout : int, default 0
        The number of last weeks to keep from every method. Each method's forecast of them is
        scored.
    reference : str, optional
        The run from which differences are measured. The default is the most exact of the runs that
        passed their checks.
    seed : int, default 1
        The random seed.
    workers : int, optional
        The number of parallel workers. The default is all available cores. It does not change the
        result.
    progress : bool, default True
        Whether to print progress to standard error.
    each_fit : callable, optional
        Called with the name and the result of each method as soon as it finishes, for example to
        save the result.

    Returns
    -------
    Analysis
        ``runs`` holds the fits. The tables are ``comparison`` (the estimates), ``agreement`` (their
        differences from the reference's), ``methods`` (status and time), ``predictive`` (scores)
        and, for different models, ``loo``.

    Raises
    ------
    InputError
        If fewer than two methods apply, every method fails, or the runs have different counts.

    Examples
    --------
    Compare the EAKF with least squares on four weeks of simulated cases.

    >>> import bayes_kr as kr
    >>> model = kr.models.sir(population=50_000).with_parameters(recovery_rate=0.2)
    >>> truth = model.with_parameters(transmission_rate=0.35, initial_infections=40)
    >>> cases = truth.simulate(28, first_date="2024-01-01", seed=1)["cases"].to_pandas()
    >>> compared = kr.compare(model, cases, ["eakf", "least-squares"], workers=1, progress=False)
    >>> compared.record["reference"]
    'eakf'
    >>> shifts = compared.tables["agreement"].set_index("variable")["shift"]
    >>> "transmission_rate" in shifts
    True
    """
    if isinstance(model, Mapping):
        if cases is not None or settings or holdout:
            raise InputError("To compare finished runs, leave out cases, settings and holdout.")
        return _Comparison(_loaded(model)).analysis(reference)
    check_count("holdout", holdout, 0)
    check_count("seed", seed, 0)
    workers = worker_count(workers)
    if cases is None:
        raise InputError("Give a model and its cases, or a mapping from labels to runs.")
    # Left open, the process would differ between the methods.
    if not spec_of(model).process:
        model = model.with_process("deterministic")
    chosen = _settings_of(methods, settings or {})
    refused = {method: reason for method in chosen if (reason := refusal(model, method))}
    chosen = {method: own for method, own in chosen.items() if method not in refused}
    if len(chosen) < 2:
        reasons = " ".join(dict.fromkeys(refused.values()))
        raise InputError(f"A comparison needs two methods that apply. {reasons}".strip())
    _validate_reference(reference, list(chosen))
    # Every method's settings are validated before the first fit begins.
    bound, *_ = (prepared(model, cases, method, own)[0] for method, own in chosen.items())
    series = known = {one.name: one.cases for one in bound.series}
    if holdout:
        origin = last_day(series.values()) - pd.Timedelta(weeks=holdout)
        model, known = known_on(origin, model, series)

    found, shown = _Comparison(refused=refused), Progress(progress)
    fitted = partial(fit, model, known, seed=seed, workers=workers, progress=progress)
    for method, own in chosen.items():
        shown.say(f"Fitting by {method}")
        try:
            result = found.runs[method] = fitted(method=method, **own)
        except Exception as error:  # the other methods are still worth having
            found.failed[method] = reason_for(error)
            shown.say(f"{method} failed: {reason_for(error)}")
            continue
        if each_fit:
            each_fit(method, result)
        if holdout:
            found.score_held_out(method, model, series, holdout, seed)
    return found.analysis(reference if reference in found.runs else None)


def _loaded(given: Mapping[Any, Any]) -> dict[str, xr.DataTree]:
    if len(given) < 2:
        raise InputError(f"A comparison needs at least two runs, but has {len(given)}.")
    runs = {str(k): run if isinstance(run, xr.DataTree) else load(run) for k, run in given.items()}
    comparability.validate_same_data(runs)
    return runs


def _settings_of(methods: Sequence[str], settings: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    listed = [methods] if isinstance(methods, str) else list(methods)
    for name, own in settings.items():
        if name not in listed or not isinstance(own, Mapping):
            raise InputError(
                f"settings must map a method ({', '.join(listed)}) to its settings, as in "
                f"{{'abc': {{'minutes': 5}}}}, but it has {name!r}: {own!r}."
            )
    return {method: dict(settings.get(method, {})) for method in listed}


def _validate_reference(reference: str | None, labels: list[str]) -> None:
    if reference is not None and reference not in labels:
        raise InputError(f"The reference must be one of {', '.join(labels)}, not {reference!r}.")


@dataclass
class _Comparison:
    """``refused`` and ``failed`` give the reason for each method that has no run."""

    runs: dict[str, xr.DataTree] = field(default_factory=dict)
    refused: dict[str, str] = field(default_factory=dict)
    failed: dict[str, str] = field(default_factory=dict)
    held_out: dict[str, dict[str, float]] = field(default_factory=dict)
    cautions: list[str] = field(default_factory=list)

    def score_held_out(self, method: str, model: Any, series: dict, weeks: int, seed: int) -> None:
        try:
            forecasts = forecasts_from(self.runs[method], model, weeks, [ForecastOptions()], seed)
        except InputError as error:
            self.cautions.append(f"{method} gave no forecast of the held-out weeks. {error}")
            return
        table = score_table(forecasts, series)
        self.held_out[method] = {f"held_out_{k}": table[k].mean() for k in ("wis", "coverage_95")}

    def analysis(self, reference: str | None) -> Analysis:
        failures = [f"{method} failed: {reason}" for method, reason in self.failed.items()]
        if not self.runs:
            raise InputError(f"Every method failed. {' '.join(failures)}")
        _validate_reference(reference, list(self.runs))
        records = {label: run_record(run) for label, run in self.runs.items()}
        reference = reference or min(records, key=lambda label: _rank(records[label]))
        loo_table, loo_findings = prediction.leave_one_out(self.runs)
        tables = self._tables(records, reference) | loo_table
        findings = [*agreement.findings(tables["agreement"], reference), *loo_findings]
        costs = ", ".join(f"{label} {one['seconds']:,.0f} s" for label, one in records.items())
        cautions = [f"{method} was refused: {reason}" for method, reason in self.refused.items()]
        cautions += [*comparability.cautions(records), *self.cautions]
        # The cautions of an MCMC fit are about the model, so they apply to every method.
        if traits_of(records[reference]).draws == "mcmc":
            cautions += [
                f"From {reference}: {c}" for c in records[reference]["verdict"]["cautions"]
            ]
        names = " and ".join(dict.fromkeys(record["model"]["name"] for record in records.values()))
        labels = (record.get("presentation", {}).get("label", "") for record in records.values())
        return Analysis(
            kind="comparison",
            title=f"Model {names}: {', '.join(self.runs)} compared",
            tables=tables,
            findings=[*findings, f"Time taken: {costs}."],
            cautions=cautions,
            doubts=[*failures, *comparability.doubts(records)],
            exhibits=list(plots.exhibits(self.runs, tables, reference)),
            record={"reference": reference, "runs": {k: _described(v) for k, v in records.items()}},
            label=next(filter(None, labels), ""),
            runs=self.runs,
        )

    def _tables(self, records: Mapping[str, Any], reference: str) -> dict[str, pd.DataFrame]:
        summaries, methods, predictive = {}, [], []
        for label, run in self.runs.items():
            record, summaries[label] = records[label], summary_table(run)
            traits, status = traits_of(record), comparability.status_of(record)
            methods.append(
                [label, status, record["seconds"], traits.process, traits.departures, ""]
            )
            scores = prediction.fitted_scores(run) | self.held_out.get(label, {})
            predictive.append({"method": label} | scores)
        for status, reasons in (("refused", self.refused), ("failed", self.failed)):
            methods += [[label, status, None, "", "", reason] for label, reason in reasons.items()]
        columns = ["method", "status", "seconds", "process", "departures", "reason"]
        return {
            "comparison": pd.concat(summaries, names=["method"]).droplevel(1).reset_index(),
            "agreement": agreement.agreement(self.runs, reference),
            "methods": pd.DataFrame(methods, columns=columns),
            "predictive": pd.DataFrame(predictive),
        }


def _rank(record: Mapping[str, Any]) -> tuple[bool, bool, int]:
    """Sorts the best reference first. A point fit comes last, even if only it passed its checks."""
    draws = traits_of(record).draws
    return draws == "point", not record["verdict"]["trusted"], _AS_REFERENCE.index(draws)


def _described(record: Mapping[str, Any]) -> dict[str, Any]:
    kept = {name: record[name] for name in ("method", "settings", "seed")}
    return {"model": record["model"]["name"], **kept, "counts_sha256": checksums(record)}
