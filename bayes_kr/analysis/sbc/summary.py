"""The tables, findings and verdict of an SBC, from its replications."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from bayes_kr.analysis.exhibits import Exhibit
from bayes_kr.analysis.result import Analysis, for_reading
from bayes_kr.analysis.sbc import uniformity
from bayes_kr.analysis.sbc.replications import FIT_TO_DATA, Replication
from bayes_kr.analysis.scores import INTERVALS
from bayes_kr.errors import InputError

# The probability that an exact method fails, which is shared among the quantities.
_FALSE_ALARM = 0.05
_MOST_LOST, _ENOUGH = 0.05, 200
# The width of a normal distribution's 95% interval, in standard deviations.
_WIDTH = 3.92
_MOST_LISTED = 5
_HEADINGS = {
    "variable": "Quantity",
    "passed": "Passed",
    "p_value": "p",
    "coverage_50": "In the 50% interval",
    "coverage_95": "In the 95% interval",
    "bias": "Bias",
    "error": "Error",
    "contraction": "Contraction",
}


def summarise(replications: list[Replication], record: dict[str, Any]) -> Analysis:
    errors = [one["error"] for one in replications if "error" in one]
    finished, total = [one for one in replications if "error" not in one], len(replications)
    if len(finished) < 2:
        raise InputError(f"{len(errors)} of {total} fits failed. The first error: {errors[0]}")
    rows = pd.DataFrame(
        {"dataset": number, "trusted": not one["failed"]} | row
        for number, one in enumerate(replications)
        for row in one.get("rows", ())
    )
    if "truth" in rows:  # a quantity that follows from fixed values alone has nothing to calibrate
        rows = rows[rows.groupby("variable")["truth"].transform("nunique") != 1]
    groups = rows.groupby("variable", sort=False)
    table = pd.DataFrame({"variable": name} | _measured(own) for name, own in groups)
    level = _FALSE_ALARM / len(table)
    table.insert(1, "passed", table["p_value"] > level)

    record = record | {
        "fits_lost": len(errors),
        "fits_untrusted": sum(bool(one["failed"]) for one in finished),
        "redrawn": sum(one["redrawn"] for one in replications),
        "median_seconds": round(float(np.median([one["seconds"] for one in finished])), 2),
    }
    cautions, doubts = list(_cautions(finished, record)), list(_failures(table))
    if errors:
        lost = f"{len(errors)} of {total} fits gave no result. The first error: {errors[0]}"
        if len(errors) > _MOST_LOST * total:
            doubts.append(lost)
        else:
            cautions.insert(0, lost)
    return Analysis(
        kind="check",
        title=f"Model {record['model']}: calibration of {record['method']}",
        tables={"check": table, "trials": rows.reset_index(drop=True)},
        findings=list(_findings(table, record)),
        cautions=cautions,
        doubts=doubts,
        exhibits=[_table(table, level), _ecdfs(groups, level)],
        record=record,
        label="Simulated data",
    )


def _measured(rows: pd.DataFrame) -> dict[str, float]:
    """A spread is the width of a 95% interval. The prior's is taken from the true values."""
    found = {"fits": len(rows), "p_value": uniformity.p_value(rows["rank"].to_numpy())}
    values = rows.reindex(columns=["truth", *INTERVALS])
    if values.isna().any(axis=None):
        return found
    values = np.log(values) if (values > 0).all(axis=None) else values
    truth, miss = values["truth"], values["q50"] - values["truth"]
    width, prior = values["q97.5"] - values["q2.5"], np.ptp(truth.quantile([0.025, 0.975]))
    return found | {
        "coverage_50": truth.between(values["q25"], values["q75"]).mean(),
        "coverage_95": truth.between(values["q2.5"], values["q97.5"]).mean(),
        "bias": (_WIDTH * miss / width).median(),
        "error": _WIDTH * np.sqrt((miss**2).mean()) / prior if prior else np.nan,
        "contraction": 1 - (width.median() / prior) ** 2 if prior else np.nan,
    }


def _findings(table: pd.DataFrame, record: dict[str, Any]) -> Iterator[str]:
    fits, failed = record["datasets"] - record["fits_lost"], np.sum(~table["passed"])
    verdict = f"not uniform for {failed} of" if failed else "consistent with uniform for all"
    yield (
        f"Over {fits} simulated data sets, the ranks of {record['method']} are {verdict} "
        f"{len(table)} quantities."
    )
    if "coverage_95" in table:
        held, learned = table["coverage_95"], table.set_index("variable")["contraction"]
        confidence = 1 - _FALSE_ALARM / held.count()
        low, high = np.divide(stats.binom.interval(confidence, fits, 0.95), fits)
        yield (
            f"Its 95% intervals hold the truth {held.min():.0%} to {held.max():.0%} of the time. "
            f"Over so many data sets and quantities, an exact method gives {low:.0%} to {high:.0%}."
        )
        if names := list(learned.index[learned < 0.2][:_MOST_LISTED]):
            yield f"It learns little beyond the prior about {', '.join(names)}."
    yield f"A fit typically took {record['median_seconds']:.1f} s on one core."


def _failures(table: pd.DataFrame) -> Iterator[str]:
    failed = table[~table["passed"]].sort_values("p_value", kind="stable")
    for row in failed[failed["variable"] != FIT_TO_DATA].head(_MOST_LISTED).to_dict("records"):
        margin = 2 / np.sqrt(row["fits"])
        signs = {
            "the intervals are too narrow": row["coverage_95"] < 0.95 - 0.22 * margin,
            "the intervals are too wide": row["coverage_50"] > 0.5 + 0.5 * margin,
            "the estimates are too high": row["bias"] > 1.25 * margin,
            "the estimates are too low": row["bias"] < -1.25 * margin,
        }
        said = " and ".join(sign for sign, holds in signs.items() if holds)
        yield (
            f"For {row['variable']}, {said or 'the ranks are uneven'}: the 95% interval holds the "
            f"truth {row['coverage_95']:.0%} of the time, and the 50% one {row['coverage_50']:.0%}."
        )
    if FIT_TO_DATA in set(failed["variable"]):
        said = "The draws do not fit the data as well as the truth does, or fit them better."
        if len(failed) == 1:
            said += " Every parameter passes, so the method may be ignoring the data."
        yield said


def _cautions(finished: list[Replication], record: dict[str, Any]) -> Iterator[str]:
    if checks := Counter(name for one in finished for name in one["failed"]):
        listed = ", ".join(f"{name} {count}" for name, count in checks.most_common())
        yield (
            f"{record['fits_untrusted']} of {len(finished)} fits failed their own checks "
            f"({listed}). They are still included."
        )
    if held := finished[0].get("held"):
        yield (
            f"The method does not estimate {', '.join(held)}, but each simulated data set draws "
            "them from the prior. To test the method with known values, fix them with --set."
        )
    if record["redrawn"]:
        yield (
            f"{record['redrawn']} draws of the prior were replaced, as they gave no cases, other "
            "data that a fit refuses, or no solution."
        )
    if len(finished) < _ENOUGH:
        yield f"{len(finished)} data sets show only large errors. Small ones need about {_ENOUGH}."
    if "truth" in record:
        yield "The data come from another model than the one fitted, so an exact method can fail."


def _table(table: pd.DataFrame, level: float) -> Exhibit:
    text = (
        f"A quantity fails if p is under {level:.2g}. Bias is the median error, in posterior "
        "standard deviations. Error is the root mean square error, in prior standard deviations. "
        "Contraction is the share of the prior's variance that the data remove. Positive "
        "quantities are on the log scale."
    )
    shown = for_reading(table, _HEADINGS)
    return Exhibit("check", "Coverage, bias and contraction", shown, text)


def _ecdfs(groups: Any, level: float) -> Exhibit:
    parts = []
    for name, rows in groups:
        low, high = uniformity.band(len(rows), level)
        below = uniformity.counts_below(rows["rank"].to_numpy())
        counts = {"q2.5": low, "q50": below, "q97.5": high}
        excess = {key: count / len(rows) - uniformity.GRID for key, count in counts.items()}
        parts.append(pd.DataFrame({"panel": name, "x": uniformity.GRID} | excess))
    text = (
        "The share of true values below each quantile of their posterior, minus the expected "
        "share. An exact method stays inside all the bands 95% of the time. A line that rises and "
        "then falls below zero means that intervals are too narrow. A line that stays above zero "
        "means that estimates are too high."
    )
    return Exhibit("ranks", "Ranks of the truth", pd.concat(parts), text, "lines", "Quantile")
