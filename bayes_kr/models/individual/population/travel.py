"""Trips between districts, by a gravity model that is fitted to the trips between provinces."""

import numpy as np
import pandas as pd

from bayes_kr.data.districts import KM_PER_DEGREE

_DISTANCE_POWER = 2
_ITERATIONS = 200


def distances(table: pd.DataFrame) -> np.ndarray:
    """The kilometres between the centres of districts.

    The distance within a district is half the radius of a disc that has its area.
    """
    shrink = np.cos(np.radians(table["latitude"].mean()))
    points = table[["longitude", "latitude"]].to_numpy() * [shrink, 1] * KM_PER_DEGREE
    between = np.linalg.norm(points[:, None] - points, axis=-1)
    within = np.sqrt(table["area"].to_numpy() / np.pi) / 2
    # A district that surrounds another can have nearly the same centre.
    return np.maximum(between, np.maximum.outer(within, within))


def destination_shares(
    km: np.ndarray,
    travellers: np.ndarray,
    attraction: np.ndarray,
    province_of_district: np.ndarray,
    province_trips: np.ndarray,
) -> np.ndarray:
    """Where each district's travellers go: [origin, destination], with rows that sum to 1.

    Flows are fitted in turn to the shares of ``province_trips`` from each province, to the
    ``attraction`` of each district within its province, and to the ``travellers`` who leave each.
    """
    in_province = np.eye(len(province_trips))[province_of_district]
    between = province_trips / province_trips.sum(axis=1, keepdims=True)
    between *= (travellers @ in_province)[:, None]
    arrivals = attraction * (between.sum(axis=0) / (attraction @ in_province))[province_of_district]
    flows = km**-_DISTANCE_POWER
    for _ in range(_ITERATIONS):
        fitted = np.maximum(in_province.T @ flows @ in_province, 1e-300)
        flows *= (between / fitted)[np.ix_(province_of_district, province_of_district)]
        flows *= arrivals / flows.sum(axis=0)
        flows *= (travellers / flows.sum(axis=1))[:, None]
    return flows / travellers[:, None]
