"""Reading case files as agencies publish them."""

import hashlib
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_kr.data.cases import Cases
from bayes_kr.data.regions import province, same_region
from bayes_kr.errors import InputError

__all__ = ["read_cases"]


def read_cases(
    source: Any,
    *,
    region: Any = None,
    sheet: Any = None,
    start: Any = None,
    end: Any = None,
    **_: Any,
) -> Cases:
    """New counts from a ``date,[region,]count`` table or the KDCA workbook's province sheet."""
    name = checksum = ""
    if isinstance(source, pd.Series):
        table = source.to_frame("all")
    elif isinstance(source, pd.DataFrame):
        table = source
    else:
        path = Path(source)
        if not path.is_file():
            raise InputError(f"There is no file {path}.")
        name, checksum = path.name, hashlib.sha256(path.read_bytes()).hexdigest()
        if path.suffix == ".xlsx":
            table = pd.read_excel(path, sheet or 3, header=4, index_col=0, engine="calamine")
            table = table.iloc[1:][[column for column in table if province(column)]]
            table = table.replace("-", 0)
        else:
            table = pd.read_csv(path)
    if "date" in table:
        table = table if "region" in table else table.assign(region="all")
        table = table.pivot(index="date", columns="region", values="count")
    table = table.set_axis(pd.to_datetime(table.index)).sort_index().astype(float)
    period = 7 if (table.index.to_series().diff().dt.days.dropna() % 7 == 0).all() else 1
    table = table.asfreq(f"{period}D").loc[start:end]
    if region is not None:
        wanted = [region] if isinstance(region, str) else region
        table = table[[have for want in wanted for have in table if same_region(want, have)]]
    return Cases(table.rename_axis(index="date", columns="region"), period, (), name, checksum)
