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
    kr.check_folder(folder, overwrite=overwrite)
    shared: dict[str, Any] = {"seed": seed, "workers": workers}
    settings = QUICK if quick else {"nuts": two_patch.FULL}
    compared = kr.compare(*two_patch.model_and_cases(), settings=settings, **shared)
    kr.save(compared, Path(folder) / "two_patch", overwrite=overwrite, label=SMOKE * quick)
    checks = calibration.checks(QUICK_DATASETS if quick else DATASETS, quick, **shared)
    scores = forecasts.backtests(quick, **shared)
    text = "two_patch/report.html overlays them, and says where they differ."
    kr.save(
        compared.runs["nuts"],
        folder,
        overwrite=overwrite,
        title="Which method should I use?",
        label=SMOKE * quick,
        findings=[
            *calibration.findings(checks),
            *forecasts.findings(scores),
            real_data_finding(compared),
        ],
        exhibits=[
            *calibration.exhibits(checks),
            *forecasts.exhibits(scores),
            kr.Exhibit("methods", "The real two-patch data", compared.tables["methods"], text),
        ],
    )
    return kr.load(folder)


def real_data_finding(compared: Any) -> str:
    shifts = compared.tables["agreement"].groupby("method", sort=False)["shift"]
    largest = ", ".join(f"{method} {own.abs().max():.1f}" for method, own in shifts)
    return (
        "On the real two-patch data, the largest shift of any median, in standard deviations of "
        f"{compared.record['reference']}, is: {largest}. The verdict and diagnostics in this "
        "study's report.html are those of the NUTS fit to these data alone."
    )


if __name__ == "__main__":
    run(Path("runs/methods"))
