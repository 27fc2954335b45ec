"""Separate modes that the chains moved between, each with its share and its own estimates."""

from bayes_kr.reporting import formatting
from bayes_kr.reporting.content import Cell, Table, Topic
from bayes_kr.reporting.fit_view import FitView

_MOST_ROWS = 30


def topics(fit: FitView) -> list[Topic]:
    if not (modes := fit.record.get("visited_modes")):
        return []
    rows: list[list[Cell | str]] = [
        [
            "Share of the posterior",
            *(
                Cell(f"{m['share']:.1%}", f"Monte Carlo error {m['share_error']:.1%}")
                for m in modes
            ),
        ],
        [
            "Share in each chain",
            *(f"{min(m['share_by_chain']):.1%} to {max(m['share_by_chain']):.1%}" for m in modes),
        ],
    ]
    for label in fit.foremost(fit.plotted, _MOST_ROWS):
        quantiles = [map(formatting.number, mode["quantiles"][label]) for mode in modes]
        rows.append([label, *(Cell(middle, f"{low} to {high}") for low, middle, high in quantiles)])
    names = [f"Mode {k}" for k in range(1, len(modes) + 1)]
    return [
        Topic(
            "modes",
            "Separate modes",
            "Distinct sets of parameters fit these data. The chains moved between them, so the "
            "rest of this page weighs each by its share, which the chains should agree on.",
            tables=[Table(["", *names], rows, "Medians and 95% intervals within each mode")],
        )
    ]
