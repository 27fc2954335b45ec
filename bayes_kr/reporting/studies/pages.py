"""Finished studies as Markdown pages, whose results all come from their saved runs."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from bayes_kr.analysis.claims import COLUMNS
from bayes_kr.analysis.exhibits import Exhibit, exhibits_of
from bayes_kr.analysis.studies import Study, studies, study_record
from bayes_kr.errors import InputError
from bayes_kr.files import bundled, check_writable, csv_text, write_together
from bayes_kr.reporting import exhibit_topics, provenance
from bayes_kr.reporting.studies import causes, figures, markdown
from bayes_kr.reporting.studies.index import index

_MARK = "<!-- Written by `bayes-kr reanalyse --pages`. Edits will be lost. -->\n"
_PAGE, _SUMMARY = "README.md", "summary.json"


def check_pages_folder(folder: Path) -> None:
    """Pages replace earlier pages, but nothing that a person wrote."""
    check_writable(folder, "pages")
    for place in [folder, *(folder / study.name for study in studies())]:
        page = place / _PAGE
        if page.exists() and not page.read_bytes().startswith(_MARK.encode()):
            raise InputError(f"{page} is not a study's page. Choose another folder for the pages.")


def write_pages(runs: Mapping[str, Path], folder: Path) -> Path:
    """A page for each study in ``runs``, and an index of every page that is then in ``folder``."""
    check_pages_folder(folder)
    for study in studies(list(runs)) if runs else []:
        write_together(folder / study.name, _files(study, runs[study.name]))
    summaries = [(study, folder / study.name / _SUMMARY) for study in studies()]
    pages = [(study, json.loads(path.read_bytes())) for study, path in summaries if path.exists()]
    write_together(folder, {_PAGE: _MARK + index(pages)})
    return folder / _PAGE


def _files(study: Study, run: Path) -> dict[str, bytes]:
    shown = json.loads((run / "run.json").read_bytes())["presentation"]
    summary = {key: shown.get(key, "") for key in ("title", "label")}
    summary["claims"] = claims = shown.get("claims", [])
    exhibits_in = cache(_exhibits)

    def exhibit(name: str) -> Exhibit:
        return exhibits_in((run / name).parent)[(run / name).name]

    parts = [
        f"# {markdown.text(summary['title'])}",
        summary["label"] and f"**{markdown.text(summary['label'])}**",
        (bundled("data") / "notes" / f"{study.name}.md").read_text(encoding="utf-8"),
    ]
    # The notes' opening paragraph introduces the page, and their sections close it.
    parts[-1], _, closing = parts[-1].partition("\n## ")
    parts += ["## Findings", "\n".join(f"- {markdown.text(one)}" for one in shown["findings"])]
    files = {_SUMMARY: (json.dumps(summary, ensure_ascii=False) + "\n").encode()}
    for entry in study.figures:
        name, _, panels = entry.partition(": ")
        is_drawn, name = name.endswith(".png"), name.removesuffix(".png")
        found, file = exhibit(name), f"{name.replace('/', '-')}.png"
        chosen = panels.split(" | ") if panels else ()
        files[file] = (run / file).read_bytes() if is_drawn else figures.png(found, chosen)
        parts += [*_heading(name, found), f"![{markdown.text(found.title)}]({file})"]
    for name in study.tables:
        found = exhibit(name)
        parts += [*_heading(name, found), markdown.table(exhibit_topics.as_table(found.table))]
    if claims:
        files["claims.csv"] = csv_text(pd.DataFrame(claims, columns=COLUMNS)).encode()
        parts += ["## Claims", *_claims(claims)]
    parts += [closing and f"## {closing}", "## How it was made", *_making(study, run)]
    page = "\n\n".join(part.strip() for part in parts if part)
    return files | {_PAGE: f"{_MARK}{page}\n".encode()}


def _exhibits(run: Path) -> dict[str, Exhibit]:
    with xr.open_dataset(run / "posterior.nc", engine="h5netcdf") as root:  # without the draws
        return {exhibit.name: exhibit for exhibit in exhibits_of(xr.DataTree(root))}


def _heading(name: str, exhibit: Exhibit) -> list[str]:
    side = name.rpartition("/")[0].replace("_", " ").capitalize()
    title = f"{exhibit.title} ({side})" if side else exhibit.title
    return [f"## {markdown.text(title)}", markdown.text(exhibit.text)]


def _claims(claims: list[dict[str, Any]]) -> Iterator[str]:
    table = provenance.claims_table(claims)
    yield (
        f"{table.caption}. *Replicated* is what the paper's own method gives in our hands. It "
        "counts as reproduced if it lies in the published interval or, where there is none, within "
        f"{causes.NEAR:.0%} of the figure."
    )
    why = "Why it differs"
    rows = [[*row, causes.cause(claim)] for row, claim in zip(table.rows, claims, strict=True)]
    wider = replace(table, columns=[*table.columns, why], rows=rows, prose=[*table.prose, why])
    yield markdown.table(wider)


def _making(study: Study, run: Path) -> Iterator[str]:
    record = study_record(run)
    inputs = record["inputs"]
    flags = f"--seed {inputs['seed']}" + " --quick" * inputs["quick"]
    yield f"```sh\nbayes-kr reanalyse {study.name} {flags} -o runs --pages reports\n```"
    took = "" if record["resumed"] else f" It took {record['seconds'] / 60:.1f} minutes."
    yield (
        f"The script is `{study.folder}/{study.name}.py`, of bayes-kr {inputs['version']}.{took} "
        "Each saved fit's `report.html` has all its diagnostics, and further plots."
    )
    for path in sorted(run.glob("**/run.json"), key=lambda path: path.parent):
        fit, name = json.loads(path.read_bytes()), path.parent.relative_to(run.parent).as_posix()
        verdict = "passed its checks" if fit["verdict"]["trusted"] else "**failed a check**"
        yield f"`{name}`, by {fit['method']} in {fit['seconds']:,.0f} s, {verdict}."
        yield "\n".join(f"- {markdown.text(line)}" for line in _diagnostics(fit))


def _diagnostics(fit: dict[str, Any]) -> Iterator[str]:
    for check in fit["verdict"]["checks"]:
        yield f"{check['name']}{'' if check['passed'] else ' (failed)'}: {check['finding']}"
    if generations := fit.get("abc", {}).get("generations"):
        ends = (f"{g['threshold']:.3g} ({g['prior_acceptance']:.2%})" for g in generations[-2:])
        yield f"Last thresholds, and the share of the prior's runs within: {', '.join(ends)}."
    yield from (f"Caution: {caution}" for caution in fit["verdict"]["cautions"])
