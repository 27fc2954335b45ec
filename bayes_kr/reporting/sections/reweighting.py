"""What ArviZ's Pareto smoothing needs of the draws, for LOO and for prior sensitivity alike."""

from bayes_kr.reporting.fit_view import FitView
from bayes_kr.results.loo import FEWEST_DRAWS


def obstacle(fit: FitView) -> str:
    """Why these draws cannot be reweighted, or nothing if they can."""
    sizes = fit.group("posterior").sizes
    if sizes["chain"] * sizes["draw"] < FEWEST_DRAWS:
        return fit.about(f"Not computed: it needs at least {FEWEST_DRAWS} draws.")
    return "" if fit.varying else fit.about("Not computed: the draws never move.")
