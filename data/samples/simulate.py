"""Write the simulated samples beside this file, with the truth behind them in truth.json."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayes_kr as kr

HERE = Path(__file__).parent
FIRST_DATE = "2024-01-01"
POPULATION = 1_000_000


def outbreak() -> tuple[pd.DataFrame, dict[str, Any]]:
    """An SEIR epidemic that distancing turns round."""
    model = kr.Model("outbreak")
    S, E, I, R = model.compartments("S", "E", "I", "R")
    rate = model.change_points("transmission_rate", levels=[0.55, 0.175], days=[35], width=14)
    model.flow(S, E, rate * S * I / POPULATION, infection=True)
    onset = model.flow(E, I, E / 3)
    model.flow(I, R, I / 4)
    model.initial(S=POPULATION - 35, E=15, I=20)
    model.observe("cases", incidence=onset, dispersion=0.15)
    description = "The true R0 is 2.2; distancing brings it to 0.7 between 28 Jan and 11 Feb 2024."
    return _long(model, days=84, seed=1), {"population": POPULATION, "description": description}


def constant_rates() -> tuple[pd.DataFrame, dict[str, Any]]:
    """One whole wave of the built-in ``sir``."""
    truth = {
        "transmission_rate": 0.45,
        "recovery_rate": 0.2,
        "initial_infections": 10,
        "cases_dispersion": 0.15,
    }
    model = kr.models.sir(50_000).with_parameters(truth)
    return _long(model, days=70, seed=2), {"population": 50_000, **truth}


def two_regions() -> tuple[pd.DataFrame, dict[str, Any]]:
    """The built-in ``two-patch``."""
    population = {"Epicentre": 2_000_000, "Elsewhere": 20_000_000}
    truth = {
        "early_transmission_rate": 1.5,
        "peak_transmission_rate": 3.0,
        "late_transmission_rate": 0.15,
        "first_change_day": 7,
        "second_change_day": 14,
        "other_transmission_rate": 0.7,
        "detection_rate": [0.15, 0.2],
        "initial_infections": [60, 40],
        "cases_dispersion": 0.15,
    }
    model = kr.models.two_patch(population, mobility=10_000).with_parameters(truth)
    return _long(model, days=42, seed=3), {"population": population, "mobility": 10_000, **truth}


def _long(model: kr.Model, days: int, seed: int) -> pd.DataFrame:
    cases = model.simulate(days, first_date=FIRST_DATE, seed=seed)["cases"]
    table = cases.astype(np.int64).to_series().rename("new_cases").reset_index()
    return table if cases.sizes["region"] > 1 else table.drop(columns="region")


if __name__ == "__main__":
    truths = {}
    for sample in (outbreak, constant_rates, two_regions):
        name = f"simulated_{sample.__name__}.csv"
        counts, truths[name] = sample()
        counts.to_csv(HERE / name, index=False, lineterminator="\n")
    (HERE / "truth.json").write_text(json.dumps(truths, indent=1) + "\n")
