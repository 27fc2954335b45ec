"""The models and fits that are saved in ``format_1``, and what is made from each saved fit.

The writer and the tests share this file, and it uses the public interface only. All the counts are
simulated. A saved fit resumes only with the model that it was made with, so never edit an entry.
"""

import hashlib
import runpy
import zipfile
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_kr as kr

SAVED = Path(__file__).with_name("format_1")
QUIETLY = {"workers": 1, "progress": False}
DATES = pd.date_range("2024-01-01", periods=42, name="date")
REGIONS = {"north": 30_000, "south": 20_000}
IMPORTED = pd.Series([3, 0, 2, 1, 0, 4], DATES[:6])


def own_model():
    """Two patches that mix, with a covariate, a change point, a walk and four kinds of series."""
    model = kr.Model("own", patches=list(REGIONS), start="2023-12-31")
    S, I, R = model.compartments("S", "I", "R")
    N = model.parameter("population", list(REGIONS.values()))
    rate = model.random_walk(
        "transmission_rate", initial="LogNormal(log(0.4), 0.2)", step_sd=0.1, per_patch=True
    )
    contacts = model.series("contacts", pd.Series([1, 0.8, 0.8], DATES[[0, 10, -1]]))
    recovery = model.change_points("recovery_rate", levels=[0.2, "Uniform(0.2, 0.3)"], days=[9])
    force = model.derive("force", rate * contacts * model.mix([[0.9, 0.1], [0.2, 0.8]], I / N))
    infection = model.flow(S, I, force * S, infection=True)
    removal = model.flow(I, R, recovery * I)
    model.initial(S=N - model.by_patch(60, 30), I=model.by_patch(60, 30))
    model.observe("cases", incidence=infection, fraction="Beta(8, 2)", delay=[0.5, 0.3, 0.2])
    model.observe("deaths", incidence=removal, fraction=0.05, noise="poisson")
    model.observe("wastewater", size=I, fraction=0.1, noise="log-normal", dispersion=0.2)
    model.observe("positive", size=R / N, noise="binomial", trials=2000)
    return model


def commuter(**options):
    mobility = pd.DataFrame({"north": [1, 0.7, 0.7], "south": [1, 0.9, 0.9]}, DATES[[0, 8, -1]])
    return kr.models.commuter(REGIONS, [[0, 2000], [3000, 0]], mobility=mobility, **options)


def models():
    seeded = {"initial_infections": "LogNormal(log(40), 0.5)"}
    survey = {"start": "2024-01-08", "end": "2024-01-12", "tested": 2000, "positive": 20}
    estimated = "Gamma(mu=LogNormal(log(3), 0.2), sigma=1.5)"
    renewal = kr.models.renewal(imported=IMPORTED).with_parameters(seeded)
    seir = kr.models.seir(50_000).with_parameters(seeded)
    return {
        "sir": kr.models.sir(50_000).with_parameters(
            seeded, transmission_rate="LogNormal(log(0.35), 0.3)"
        ),
        "seir": seir.with_reporting(delay="Gamma(mu=2, sigma=1)"),
        "seir_weekly": seir,
        "seiqr": kr.models.seiqr(50_000).with_parameters(seeded),
        "two_patch": kr.models.two_patch(REGIONS, mobility=100),
        "containment": kr.models.containment(50_000, change_date="2024-01-10").with_parameters(
            initial_daily_cases="LogNormal(log(10), 0.3)", death_fraction="Beta(20, 80)"
        ),
        "renewal": renewal,
        "renewal_delayed": renewal.with_reporting(
            delay=estimated, truncation=[0.6, 0.3, 0.1], observed_delays=[2, 3, 3, 5, 1, 4]
        ),
        "growth": kr.models.growth([0.2, 0.5, 0.3]).with_parameters(
            growth_rate="LogNormal(log(2), 0.5)"
        ),
        "commuter": commuter(serosurvey=survey)
        .with_parameters(
            initial_cases="LogNormal(log(30), 0.5)",
            reproduction_number_initial="LogNormal(log(1.5), 0.2)",
            reproduction_number_step_sd="LogNormal(log(0.2), 0.3)",
        )
        .with_reporting(delay=[0.6, 0.3, 0.1]),
        "commuter_published": commuter(setting="published"),
        "own": own_model(),
        "simulator": runpy.run_path(str(SAVED / "simulator.py"))["model"],
    }


MODELS = models()
SETTINGS = {
    "nuts": {"chains": 2, "draws": 20, "tune": 100, "retries": 0},
    "least-squares": {"starts": 3},
    "cori": {},
    "eakf": {"members": 20, "runs": 2, "paths": 10},
    "abc": {"simulations": 600, "ess": 30, "predictions": 20},
}


@dataclass(frozen=True)
class Fit:
    """A fit to the first ``days`` of the model's counts. A scenario halves ``halved``."""

    model_name: str
    method: str
    process: str | None = None
    halved: str | None = None
    days: int = 14
    settings: dict = field(default_factory=dict)

    @property
    def model(self):
        model = MODELS[self.model_name]
        return model.with_process(self.process) if self.process else model

    def counts(self, more_days=0):
        return counts(self.model_name, self.days + more_days)

    def run(self, more_days=0, **changes):
        settings = SETTINGS[self.method] | self.settings | QUIETLY | changes
        return kr.fit(self.model, self.counts(more_days), method=self.method, seed=3, **settings)


RATE, NUMBER = "transmission_rate", "reproduction_number"
FITS = {
    "sir_least_squares": Fit("sir", "least-squares", halved=RATE),
    "sir_abc": Fit("sir", "abc", halved=RATE, settings={"adjust": True}),
    "seir_abc_stochastic": Fit("seir", "abc", "stochastic", RATE),
    "seir_eakf": Fit("seir", "eakf"),
    "seir_weekly_nuts": Fit("seir_weekly", "nuts", halved=RATE, days=35),
    "seir_weekly_eakf": Fit("seir_weekly", "eakf", days=35),
    "seiqr_eakf_deterministic": Fit("seiqr", "eakf", "deterministic", settings={"adaptation": 0.1}),
    "two_patch_abc_stochastic": Fit("two_patch", "abc", "stochastic", "detection_rate"),
    "two_patch_abc": Fit("two_patch", "abc", halved="mobility"),
    "containment_abc_stochastic": Fit("containment", "abc", "stochastic", "contact_rate", 21),
    "containment_eakf": Fit("containment", "eakf", days=21, settings={"lag": 3}),
    "renewal_cori": Fit("renewal", "cori"),
    "renewal_nuts": Fit("renewal_delayed", "nuts", halved=NUMBER),
    "growth_least_squares": Fit("growth", "least-squares", halved="growth_rate"),
    "commuter_eakf": Fit("commuter", "eakf", settings={"lag": 5}),
    "commuter_eakf_published": Fit("commuter_published", "eakf"),
    "commuter_abc_stochastic": Fit("commuter", "abc", "stochastic", "mobility"),
    "commuter_abc": Fit("commuter", "abc", halved="mobility"),
    "own_eakf": Fit("own", "eakf", settings={"lag": 5, "inflation": 1.02}),
    "own_abc": Fit("own", "abc", halved="contacts"),
    "simulator_abc": Fit("simulator", "abc"),
}
# These ABC fits keep their checkpoints, and go on to this many simulations.
CHECKPOINTED = ["sir_abc", "seir_abc_stochastic", "simulator_abc"]
MORE_SIMULATIONS = 1200
# Simulation-based calibration (SBC) of each model is saved after 10 data sets.
SBC = {
    "seir": {"method": "eakf", "members": 100, "runs": 1},
    "two_patch": {"method": "eakf", "members": 100, "runs": 1},
    "simulator": {"method": "abc", "simulations": 400, "ess": 100, "predictions": 20},
}
SBC_COMMAND = (
    "check sir --population 50000 --method eakf --members 100 --runs 1 --days 14 --workers 1"
)


def counts(model_name, days):
    table = pd.read_csv(SAVED / "simulated_counts.csv", parse_dates=["date"])
    table = table[(table["model"] == model_name) & (table["date"] <= DATES[days - 1])]
    return {
        name: kr.read_cases(
            rows.pivot(index="date", columns="region", values="count"), cumulative=False
        )
        for name, rows in table.groupby("series", sort=False)
    }


def sbc(model_name, datasets, checkpoint):
    settings = SBC[model_name] | QUIETLY
    if model_name == "simulator":
        settings["like"] = counts(model_name, 14)
    return kr.check(
        MODELS[model_name], datasets=datasets, days=14, checkpoint=checkpoint, **settings
    )


def unpacked(name, folder):
    with zipfile.ZipFile(SAVED / f"{name}.zip") as archive:
        archive.extractall(folder)
    return folder


def arrays(tree, groups=None):
    """The numbers of a result, by ``group/variable``."""
    return {
        f"{group}/{name}": variable.values
        for group in groups or tree.children
        for name, variable in tree[group].variables.items()
        if variable.dtype.kind in "biuf"
    }


def contents(tree):
    """Each variable and coordinate of a result, as its dimensions and a checksum of its values."""

    def checksum(values):
        if values.dtype.kind == "M":
            values = np.datetime_as_string(values, "D")
        return hashlib.sha256(repr(values.tolist()).encode()).hexdigest()[:16]

    return {
        f"{group}/{name}": [*variable.dims, checksum(variable.values)]
        for group, node in tree.children.items()
        for name, variable in node.variables.items()
    }


def forecasts(fit, result):
    """A plain forecast, and a damped one if the model has a random walk."""
    options = {"plain": {"model": fit.model} if fit.model_name == "simulator" else {}}
    if fit.model_name.startswith(("seir", "renewal")) or fit.model_name == "commuter":
        options["damped"] = {"damping": 0.3}
    found = {}
    for label, chosen in options.items():
        forecast = kr.forecast(result, weeks=1, seed=5, progress=False, **chosen)
        found |= {f"{label}/{name}": draws.values for name, draws in forecast.draws.items()}
        found[f"{label}/quantiles"] = forecast.tables["forecast"]["value"].to_numpy(float)
    return found


def scenario(fit, result):
    changes = {"halved": kr.Change(fit.halved, scale=0.5, start=DATES[7])}
    until = DATES[0] + pd.Timedelta(days=fit.days + 6)
    found = kr.scenarios(result, changes, until=until, wander=True, seed=5, progress=False)
    return arrays(found, ["outcomes"])


def resumed_filter(fit, folder):
    later = fit.run(more_days=7, resume=folder)
    return arrays(later, ["posterior", "filtered", "trajectories"])


def resumed_abc(fit, checkpoint):
    later = fit.run(checkpoint=checkpoint, simulations=MORE_SIMULATIONS, adjust=False)
    return arrays(later, ["particles", "posterior_predictive"])
