"""Backtests on four provinces, for the study of methods.

Each forecaster's damping and wander are chosen on the early origins. The later ones are then
forecast once, with that choice.
"""

import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

import bayes_kr as kr

sys.path.append(str(Path(__file__).parents[1] / "filters"))
import korea

PROVINCES = ["Seoul", "Gyeonggi", "Busan", "Daegu"]
ORIGINS = pd.date_range("2020-06-06", "2021-01-30", freq="14D")
SPLIT, END = "2020-10-01", "2021-02-27"
EARLY, LATER = "Early origins, used to choose", "Later origins"
CHOICES = {"damping": [0, 0.3, 0.6, 1], "wander": [0, 0.5, 1]}
NUTS = {"last_days": 70, "chains": 2, "draws": 500, "tune": 300, "retries": 0}
LINKED = "EAKF, 17 provinces"
FORECASTERS: dict[str, dict[str, Any]] = {
    LINKED: {"method": "eakf", "runs": 2, "paths": 10},
    "EAKF, seir": {"method": "eakf", "runs": 2, "paths": 10},
    "NUTS, seir": NUTS,
    "NUTS, renewal": NUTS,
}


def problems(forecaster: str, provinces: list[str]) -> Iterator[tuple[kr.Model, kr.Cases]]:
    cases = korea.cases(END)
    if forecaster == LINKED:
        # A week's mobility is dated by its first day, and so would tell of days to come.
        yield korea.model(mobility=None), cases
        return
    for province in provinces:
        is_renewal = forecaster.endswith("renewal")
        model = kr.models.renewal() if is_renewal else kr.models.seir(korea.population()[province])
        yield model, replace(cases, counts=cases.counts[[province]])


def backtests(quick: bool, **shared: Any) -> pd.DataFrame:
    """The scores of all the choices from early origins, and of the best from later ones."""
    stride, provinces = (9, PROVINCES[:1]) if quick else (1, PROVINCES)
    early, later = (ORIGINS[side][::stride] for side in (ORIGINS < SPLIT, ORIGINS >= SPLIT))
    choices = {name: values[-2 if quick else 0 :] for name, values in CHOICES.items()}

    def scored(forecaster: str, origins: Any, outlook: dict[str, Any]) -> pd.DataFrame:
        settings = shared | FORECASTERS[forecaster] | outlook
        table = pd.concat(
            kr.backtest(model, cases, origins, **settings).tables["scores"]
            for model, cases in problems(forecaster, provinces)
        )
        return table[table["location"].isin(provinces)].assign(forecaster=forecaster)

    parts = []
    for forecaster in list(FORECASTERS)[1::2] if quick else FORECASTERS:
        tried = scored(forecaster, early, choices)
        near = relative(tried[tried["horizon"] <= 2], [*CHOICES, "horizon"])
        best = near.groupby(list(CHOICES))["relative_wis"].mean().idxmin()
        chosen = dict(zip(CHOICES, best, strict=True))
        is_chosen = (tried[list(chosen)] == pd.Series(chosen)).all(axis=1)
        parts.append(tried.assign(origins=EARLY, chosen=is_chosen))
        parts.append(scored(forecaster, later, chosen).assign(origins=LATER, chosen=True))
    return pd.concat(parts, ignore_index=True)


def relative(scores: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    groups = scores.groupby(by, sort=False)
    means = groups.mean(numeric_only=True)
    ratios = {f"relative_{k}": means[k] / means[f"baseline_{k}"] for k in ("wis", "log_wis")}
    kept = ["coverage_95", "baseline_coverage_95", "trusted"]
    return pd.DataFrame({"forecasts": groups.size()} | ratios).join(means[kept]).reset_index()


def findings(scores: pd.DataFrame) -> Iterator[str]:
    table = relative(scores[scores["chosen"]], ["forecaster", "origins", "horizon"])

    def spanned(origins: str, weeks: list[int], column: str, style: str) -> str:
        values = table[column][(table["origins"] == origins) & table["horizon"].isin(weeks)]
        return f"{values.min():{style}} to {values.max():{style}}"

    near, far = [1, 2], [3, 4]
    yield (
        "From the later origins, the forecasters' weighted interval scores are "
        f"{spanned(LATER, near, 'relative_wis', '.2f')} times the flat baseline's at one and two "
        f"weeks, and {spanned(LATER, far, 'relative_wis', '.2f')} at three and four. Their 95% "
        f"intervals hold {spanned(LATER, near + far, 'coverage_95', '.0%')} of outcomes. From the "
        "origins that chose their settings, the first range is "
        f"{spanned(EARLY, near, 'relative_wis', '.2f')}."
    )


def exhibits(scores: pd.DataFrame) -> Iterator[kr.Exhibit]:
    chosen, early = scores[scores["chosen"]], scores[scores["origins"] == EARLY]
    text = (
        f"{', '.join(PROVINCES)}, fortnightly. A relative score is the mean weighted interval "
        "score over the flat baseline's, for counts or their logarithms. The noise levels of the "
        "17-province filter were chosen earlier, on all these dates, which may flatter it."
    )
    table = relative(chosen, ["forecaster", *CHOICES, "origins", "horizon"])
    yield kr.Exhibit("forecast_scores", "Forecasts", table, text)
    later = chosen[(chosen["origins"] == LATER) & (chosen["horizon"] <= 2)]
    table = relative(later, ["forecaster", "location"])
    yield kr.Exhibit("by_province", "By province", table, "Later origins, at one and two weeks.")
    table = relative(early[early["horizon"] <= 2], ["forecaster", *CHOICES])
    text = "Early origins, at one and two weeks. Damping 0 with wander 1 is the model as fitted."
    yield kr.Exhibit("choices", "Choosing the settings", table, text)
