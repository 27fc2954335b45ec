"""The inputs of Suh et al. (2024), which the scripts beside this one share."""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import io

import bayes_kr as kr

START, END = "2020-02-08", "2021-02-25"
# In the order of all the paper's files.
PROVINCES = [
    *("Seoul", "Busan", "Daegu", "Incheon", "Gwangju", "Daejeon", "Ulsan", "Sejong", "Gyeonggi"),
    *("Gangwon", "Chungbuk", "Chungnam", "Jeonbuk", "Jeonnam", "Gyeongbuk", "Gyeongnam", "Jeju"),
]
# The national health survey, KNHANES.
SEROSURVEY = {"start": "2020-04-24", "end": "2020-12-12", "tested": 5284, "positive": 5}
_RETURN_HOME = 4


@cache
def _inputs() -> tuple[dict[str, float], np.ndarray, pd.DataFrame]:
    census = _sheet("population_census_2020.xlsx", "Si-Do").iloc[3:20, 1].astype(float)
    # The file is [destination, origin, purpose], and a trip home has the home as its destination.
    commuters = io.loadmat(kr.fetch("suh2024/mobility.mat"))["M"][:, :, _RETURN_HOME]
    # The weeks have no dates. The paper starts at February's first, and moves on every seventh day.
    movement = _sheet("skt_weekly_mobility_by_province.xlsx", 0).iloc[7:63, 1:18].to_numpy(float)
    weeks = pd.date_range("2020-02-07", periods=len(movement), freq="7D")
    mobility = pd.DataFrame(movement / movement[0], weeks, PROVINCES)
    return dict(zip(PROVINCES, census, strict=True)), commuters, mobility


def _sheet(file: str, sheet: str | int) -> pd.DataFrame:
    return pd.read_excel(kr.fetch(f"suh2024/{file}"), sheet, header=None, engine="calamine")


def population() -> pd.Series:
    return pd.Series(_inputs()[0])


def commuters() -> np.ndarray:
    """``[home][work]``."""
    return _inputs()[1]


def model(setting: str = "default", **more: Any) -> kr.Model:
    residents, journeys, mobility = _inputs()
    arguments = {"mobility": mobility, "setting": setting} | more
    return kr.models.commuter(residents, journeys, **arguments)


def cases(end: str = END, start: str = START) -> kr.Cases:
    """KDCA's daily counts, local and imported, without those found at the border."""
    file = kr.fetch("suh2024/COVID-19_confirmed_230303.xlsx")
    read = kr.read_cases(file, sheet="시도별", start=start, end=end, region=PROVINCES)
    return replace(read, counts=read.counts.set_axis(pd.Index(PROVINCES, name="region"), axis=1))
