"""How sensitive the estimates are to the priors, by power-scaling (Kallioinen et al. 2024)."""

from collections.abc import Iterator

import arviz_stats
import numpy as np
import xarray as xr

from bayes_kr.reporting import formatting
from bayes_kr.reporting.content import Cell, Section, Table
from bayes_kr.reporting.fit_view import FitView, by_draw
from bayes_kr.results.loo import untied

_THRESHOLD = 0.05
_MOST_ROWS = 24
_SAMPLE_DIMS = ("chain", "draw")


def sections(fit: FitView) -> Iterator[Section]:
    if not (fit.has("log_prior") and fit.has("log_likelihood") and fit.varying):
        return
    labels = fit.selected(fit.plotted, _MOST_ROWS)
    tables, findings, affected = [], [], []
    for mode in fit.modes:
        if mode.psis_refusal:
            findings.append(mode.psis_refusal)
            continue
        found = _sensitivities(mode, [label for label in labels if label in mode.varying])
        rows: list[list[Cell | str]] = [
            [label, f"{prior:.3f}", f"{likelihood:.3f}", _diagnosis(prior, likelihood)]
            for label, (prior, likelihood) in found.items()
        ]
        columns = ["Parameter", "To the prior", "To the likelihood", "Reading"]
        tables.append(Table(columns, rows, mode.name, prose=["Reading"]))
        sensitive = [label for label, (prior, _) in found.items() if prior >= _THRESHOLD]
        affected += [label for label in sensitive if label not in affected]
        advice = "Refit with other defensible priors (--prior) before relying on those."
        some = f"The priors affect {len(sensitive)} of {len(found)} estimates. {advice}"
        findings.append(
            mode.about(some if sensitive else "No estimate is sensitive to the priors.")
        )
    notes = [formatting.left_out(len(labels), len(fit.plotted), "parameters", "see arviz.psense")]
    if _walk_steps(fit):
        notes.append("A random walk's steps are not scaled; the prior of their size is.")
    yield Section(
        "sensitivity",
        "Prior sensitivity",
        "How much each posterior moves when all the priors, or the likelihood, are made "
        f"slightly stronger or weaker; from {_THRESHOLD} up, it counts as sensitive.",
        findings,
        tables=tables,
        footnote=" ".join(notes).strip(),
        alert=f"The choice of priors affects {formatting.listed(affected, 3)}." if affected else "",
    )


def _walk_steps(fit: FitView) -> list[str]:
    """These are not scaled: their density is part of the model, and would outweigh the priors."""
    names = map(str, fit.group("log_prior").data_vars)
    return [name for name in names if name.endswith("_steps") and name not in fit.main_variables]


def _sensitivities(fit: FitView, labels: list[str]) -> dict[str, tuple[float, float]]:
    # The labels are replaced by positions, because ArviZ reads a leading "~" in a name as "not".
    draws = np.stack([fit.draws[label] for label in labels], axis=-1)
    groups = {
        "posterior": xr.Dataset({"value": ((*_SAMPLE_DIMS, "label"), draws)}),
        "log_prior": _total(fit.group("log_prior").drop_vars(_walk_steps(fit))),
        "log_likelihood": _total(fit.group("log_likelihood")),
    }
    tree = xr.DataTree.from_dict(groups)
    prior, likelihood = (
        arviz_stats.psense(tree, group=group, sample_dims=_SAMPLE_DIMS)["value"].values
        for group in ("prior", "likelihood")
    )
    return dict(zip(labels, zip(prior, likelihood, strict=True), strict=True))


def _total(terms: xr.Dataset) -> xr.Dataset:
    total = np.sum([by_draw(term).sum(axis=2) for term in terms.data_vars.values()], axis=0)
    return xr.Dataset({"total": (_SAMPLE_DIMS, untied(total))})


def _diagnosis(prior: float, likelihood: float) -> Cell:
    if np.isnan(prior):
        return Cell("Could not be computed")
    if prior < _THRESHOLD:
        return Cell("Not sensitive to the priors")
    if likelihood >= _THRESHOLD:
        return Cell("Prior and data may conflict", tone="caution")
    return Cell("Strong prior, weak data", tone="caution")
