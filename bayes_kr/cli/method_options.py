"""The options that are settings of an inference method."""

from functools import partial
from typing import Annotated

import typer

from bayes_kr.cli.options import grouped, in_panel

Method = Annotated[
    str, typer.Option(metavar="NAME", help="nuts, eakf, abc, least-squares, or cori for renewal.")
]

_any, _eakf, _abc = (partial(in_panel, panel) for panel in ("The method", "The EAKF", "ABC"))

# A command gets these as keyword arguments for ``kr.fit``.
with_method_options = grouped(
    "settings",
    _any("chains", int, "N", "Chains (4)."),
    _any("draws", int, "N", "Draws kept from each (1000)."),
    _any("tune", int, "N", "Warm-up draws of each (500)."),
    _any("target_accept", float, "P", "Nearer 1 is slower and safer (0.95)."),
    _any("retries", int, "N", "More careful attempts if a check fails (2)."),
    _any("steps_per_day", int, "N", "Solver steps (chosen to pass the step check)."),
    _any("window", int, "DAYS", "Cori's window (7)."),
    _any("prior_mean", float, "R", "Mean of Cori's gamma prior for Rt (5)."),
    _any("prior_sd", float, "R", "Its standard deviation (5)."),
    _eakf("members", int, "N", "Members of an ensemble (300)."),
    _eakf("runs", int, "N", "Independent ensembles (4)."),
    _eakf("lag", int, "DAYS", "The smoother's reach (21)."),
    _eakf("inflation", float, "X", "A daily factor on the sd of the rates (1)."),
    _eakf("adaptation", float, "X", "How fast inflation answers errors, such as 0.05 (0)."),
    _abc("simulations", int, "N", "The budget (200,000; stochastic 50,000; a simulator 10,000)."),
    _abc("minutes", float, "M", "A budget in time, instead or too."),
    _abc("ess", int, "N", "Effective sample size to reach (400)."),
    _abc("adjust", bool, None, "Report the regression-adjusted posterior."),
    _abc("predictions", int, "N", "Runs for the bands (1000; for a simulator, 400)."),
)
