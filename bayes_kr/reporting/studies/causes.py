"""Where a paper's figure and our posterior part: at its own method, or only at our model."""

from typing import Any

REPRODUCED = "reproduced, but our model or assumptions give another answer"
NOT_REPRODUCED = "we could not reproduce it by the paper's method"
OTHER_DATA = "our copy of the data differs"
NOT_TRIED = "the paper's method cannot be rerun for this; our model or assumptions differ"
# For a figure that was published without an interval.
NEAR = 0.1


def cause(claim: dict[str, Any]) -> str:
    """For a row of ``claims.csv``; empty unless it ``differs``."""
    if claim["verdict"] != "differs":
        return ""
    if claim["mean"] is None:
        return OTHER_DATA
    if claim["replicated"] is None:
        return NOT_TRIED
    published, low, high = (claim[k] for k in ("published", "published_low", "published_high"))
    if low is None or high is None:
        low, high = sorted(published * (1 + side * NEAR) for side in (-1, 1))
    return REPRODUCED if low <= claim["replicated"] <= high else NOT_REPRODUCED
