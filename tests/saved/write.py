"""Write the archives of ``format_1`` that do not exist yet: ``python write.py [NAME ...]``.

The archives in the repository were written by bayes-kr at commit 6206c76. Each holds a saved run or
a checkpoint as bayes-kr wrote it, without the report, and what that version made from it.
To keep the archives small, every fit but ``sir_abc`` is saved with fewer draws than it had.
"""

import json
import runpy
import shutil
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd

import bayes_kr as kr

frozen = SimpleNamespace(**runpy.run_path(str(Path(__file__).with_name("frozen.py"))))


def simulated_series(name, model):
    if name == "simulator":
        simulate = runpy.run_path(str(frozen.SAVED / "simulator.py"))["simulate"]
        return {"cases": simulate({"growth": 1.05, "imports": 3, "first": 10}, 1).to_frame("all")}
    if name == "commuter_published":
        model = model.with_parameters(transmission_rate=1.5, initial_exposed=20)
    simulated = model.simulate(len(frozen.DATES), first_date=frozen.DATES[0], seed=1)
    series = {}
    for one in ("cases", "deaths", "wastewater", "positive"):
        if one in simulated:
            values = simulated[one].sel(date=frozen.DATES).values.reshape(len(frozen.DATES), -1)
            regions = list(frozen.REGIONS) if values.shape[1] > 1 else ["all"]
            series[one] = pd.DataFrame(values, frozen.DATES, regions).round(2)
    if name == "seir_weekly":
        series["cases"] = series["cases"].resample("7D").sum()
    if name == "seir":
        series["cases"] = series["cases"].drop(frozen.DATES[4])
    if name == "own":
        series["deaths"] = series["deaths"].resample("7D").sum()
        series["positive"] = series["positive"].iloc[::7]
    return series


def write_counts(path):
    tables = {
        (name, series): table.stack()
        for name, model in frozen.MODELS.items()
        for series, table in simulated_series(name, model).items()
    }
    counts = pd.concat(tables, names=["model", "series", "date", "region"])
    counts.rename("count").to_csv(path, float_format="%g")


def presentation(result):
    """Claims, and an exhibit of every kind."""
    rate = result["posterior"]["transmission_rate"].values.ravel()
    band = {"q2.5": [1.0, 2.0], "q50": [2.0, 3.0], "q97.5": [4.0, 5.0]}
    places = {"label": ["a", "b"], "longitude": [1, 2], "latitude": [1, 2], "size": [3, 4]}
    lines = pd.DataFrame({"x": frozen.DATES[:2], "observed": [2, np.nan]} | band)
    intervals = pd.DataFrame({"label": ["a", "b"], "published": [2, 6]} | band)
    outline = [[(0, 0), (0, 3), (3, 3), (3, 0)]]
    return {
        "title": "A simulated outbreak",
        "findings": ["The counts are simulated."],
        "claims": [
            kr.Claim("A made-up rate", 0.35, rate, np.linspace(0.1, 1, 50), 0.36, 0.3, 0.4),
            kr.Claim("A made-up rate that is too high", 2.0, rate),
        ],
        "exhibits": [
            kr.Exhibit("note", "A table", pd.DataFrame({"a": [1, 2], "b": ["x", "y"]}), "Text."),
            kr.Exhibit("lines", "Lines", lines, plot="lines", y_label="Cases", log_y=True),
            kr.Exhibit("intervals", "Intervals", intervals, plot="intervals", x_label="Days"),
            kr.Exhibit("map", "A map", pd.DataFrame(places), plot="map", outline=outline),
        ],
    }


def shortened(result):
    """No setting lowers the thousands of draws in these groups, so only the first are kept."""
    kept = {"prior": 40, "prior_predictive": 40}
    if kr.run_record(result)["method"] == "abc":
        kept |= dict.fromkeys(["posterior", "posterior_plain", "posterior_adjusted"], 60)
    for group in kept.keys() & result.children.keys():
        result[group] = result[group].isel(draw=slice(kept[group]))
    return result


def write_fit(name, folder):
    fit, run, checkpoint = frozen.FITS[name], folder / "run", folder / "checkpoint.npz"
    result = fit.run(**({"checkpoint": checkpoint} if name in frozen.CHECKPOINTED else {}))
    if name == "sir_abc":
        kr.save(result, run, label="Simulated data", **presentation(result))
    else:
        kr.save(shortened(result), run, label="Simulated data")
    result = kr.load(run)
    (folder / "contents.json").write_text(json.dumps(frozen.contents(result)))
    (folder / "description.txt").write_text(repr(fit.model), "utf-8")
    np.savez(folder / "forecasts.npz", **frozen.forecasts(fit, result))
    if fit.halved:
        np.savez(folder / "scenario.npz", **frozen.scenario(fit, result))
    if fit.method == "eakf":
        np.savez(folder / "resumed.npz", **frozen.resumed_filter(fit, run))
    if name in frozen.CHECKPOINTED:
        with tempfile.TemporaryDirectory() as scratch:
            later = frozen.resumed_abc(fit, shutil.copy(checkpoint, scratch))
        np.savez(folder / "resumed.npz", **later)


def write_sbc(name, folder):
    model_name, checkpoint = name.removeprefix("sbc_"), folder / "checkpoint.json"
    frozen.sbc(model_name, 10, checkpoint)
    frozen.sbc(model_name, 11, shutil.copy(checkpoint, folder / "resumed.json"))


def write_sbc_command(name, folder):
    program = Path(sys.executable).with_name("bayes-kr")
    command = [program, *frozen.SBC_COMMAND.split(), "--datasets", "10", "-o", "check"]
    status = subprocess.run(command, cwd=folder, check=False).returncode
    assert status in (0, 3)


def main(names):
    if not (counts := frozen.SAVED / "simulated_counts.csv").exists():
        write_counts(counts)
    writers = dict.fromkeys(frozen.FITS, write_fit) | {"sbc_command": write_sbc_command}
    writers |= {f"sbc_{name}": write_sbc for name in frozen.SBC}
    for name in names or writers:
        if (path := frozen.SAVED / f"{name}.zip").exists():
            continue
        with tempfile.TemporaryDirectory() as scratch:
            writers[name](name, Path(scratch))
            with zipfile.ZipFile(path, "x", zipfile.ZIP_DEFLATED, compresslevel=9) as archive:
                for file in sorted(Path(scratch).rglob("*.*")):
                    if file.suffix != ".html":
                        archive.write(file, file.relative_to(scratch))


if __name__ == "__main__":
    main(sys.argv[1:])
