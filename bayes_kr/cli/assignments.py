"""Reading options of the form ``NAME=VALUE``. Values are parsed and never executed."""

import json
import re
from pathlib import Path
from typing import Any

from bayes_kr.errors import InputError

_WITH_THOUSANDS = re.compile(r"\d{1,3}(,\d{3})+")


def assignments(flag: str, given: list[str] | None, example: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in given or []:
        name, _, value = (part.strip() for part in text.partition("="))
        if not name or not value or "(" in name:
            raise InputError(f"{flag} takes a name and a value, as in {example!r}, not {text!r}.")
        if name in found:
            raise InputError(f"{flag} is given twice for {name!r}.")
        found[name] = value
    return found


def parameter_changes(priors: list[str] | None, values: list[str] | None) -> dict[str, Any]:
    """``--prior`` and ``--set``, as ``Model.with_parameters`` takes them."""
    from bayes_kr.core.parser import Call, parse

    estimated = assignments("--prior", priors, "recovery_rate=LogNormal(log(0.2), 0.5)")
    fixed = assignments("--set", values, "recovery_rate=1/7")
    for name, text in estimated.items():
        if name in fixed:
            raise InputError(f"{name!r} has both --prior and --set; give one.")
        if not isinstance(parse(text), Call):
            raise InputError(f"--prior takes a distribution; to fix {name}, use --set.")
    refusal = "--set takes a number; to give {} a distribution, use --prior."
    return estimated | {k: _fixed_value(text, refusal.format(k)) for k, text in fixed.items()}


def scenario_amounts(values: list[str] | None, factors: list[str] | None) -> dict[str, Any]:
    """``--set`` and ``--scale``, as the keyword that each parameter's ``Change`` takes."""
    found: dict[str, Any] = {}
    for kind, given in (("set", values), ("scale", factors)):
        for name, text in assignments(f"--{kind}", given, "transmission_rate=0.5").items():
            if name in found:
                raise InputError(f"{name!r} has both --set and --scale; give one.")
            refusal = f"--{kind} takes a number for {name}, and not a distribution."
            found[name] = {kind: _fixed_value(text, refusal)}
    return found


def _fixed_value(text: str, refusal: str) -> Any:
    """A number, or a list or matrix in square brackets."""
    from bayes_kr.core.parser import Call, parse

    if text.startswith("["):
        try:
            return json.loads(text)
        except ValueError:
            raise InputError(f"Cannot read {text!r}: write a list as [0.1, 0.2].") from None
    if isinstance(value := parse(text), Call):
        raise InputError(refusal)
    return value


def populations(given: list[str]) -> list[tuple[str, float]]:
    """Each ``--population``, with the region that it names, if any."""
    if len(given) == 1 and Path(given[0]).is_file():
        return _populations_in(Path(given[0]))
    found = []
    for text in given:
        region, _, size = (part.strip() for part in text.rpartition("="))
        try:
            found.append(
                (region, float(size.replace(",", "") if _WITH_THOUSANDS.fullmatch(size) else size))
            )
        except ValueError:
            raise InputError(
                f"--population takes a number of people, such as 2410700 or Daegu=2.41e6, not "
                f"{text!r}. Repeat it for several regions, or name a file that lists them."
            ) from None
    return found


def _populations_in(file: Path) -> list[tuple[str, float]]:
    from bayes_kr.data.reading.labelled import read_labelled

    table = read_labelled(file)
    if table.shape[1] > 1:
        raise InputError(f"{file} must have two columns: the region, and its population.")
    return [(str(region), size) for region, size in table.iloc[:, 0].items()]
