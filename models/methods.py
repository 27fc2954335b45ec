"""Which method should I use? Measured on simulated outbreaks, on real data, and by forecasts."""

from pathlib import Path
from typing import Any

import methods_calibration as calibration
import methods_forecasts as forecasts
import two_patch
import xarray as xr

import bayes_kr as kr

DATASETS, QUICK_DATASETS = 100, 10
SMOKE = "Smoke run: too few draws to quote."
QUICK: dict[str, Any] = {"nuts": two_patch.QUICK, "abc": {"simulations": 2000}, "eakf": {"runs": 2}}


def run(
    folder: Path,
    *,
    quick: bool = False,
    seed: int = 1,
    workers: int | None = None,
    overwrite: bool = False,
) -> xr.DataTree:
    shared: dict[str, Any] = {"seed": seed, "workers": workers}
    settings = QUICK if quick else {"nuts": two_patch.FULL}
    compared = kr.compare(*two_patch.model_and_cases(), settings=settings, **shared)
    kr.save(compared, Path(folder) / "two_patch", overwrite=overwrite, label=SMOKE * quick)
    checks = calibration.checks(QUICK_DATASETS if quick else DATASETS, quick, **shared)
    scores = forecasts.backtests(quick, **shared)
    text = "From two_patch/report.html, which overlays them. The rest of this page is NUTS's fit."
    kr.save(
        compared.runs["nuts"],
        folder,
        overwrite=overwrite,
        title="Which method should I use?",
        label=SMOKE * quick,
        findings=[
            *calibration.findings(checks),
            *(f"On the real two-patch data: {finding}" for finding in compared.findings),
            *forecasts.findings(scores),
        ],
        exhibits=[
            *calibration.exhibits(checks),
            *forecasts.exhibits(scores),
            kr.Exhibit("methods", "The real two-patch data", compared.tables["methods"], text),
        ],
    )
    return kr.load(folder)


if __name__ == "__main__":
    run(Path("runs/methods"))
