"""What programs may rely on is listed in saved/interface.txt, so that it changes only on purpose.

After adding to the interface, run this file to write the list again. Every call that the old list
allowed must still work.
"""

import dataclasses
import doctest
import inspect
import re
from functools import cached_property
from pathlib import Path

import pytest
import typer
from numpydoc.docscrape import NumpyDocString

import bayes_kr as kr
from bayes_kr.cli import app
from bayes_kr.inference import methods

LISTED = Path(__file__).parent / "saved" / "interface.txt"
PACKAGES = {"kr": kr} | {f"kr.{n}": getattr(kr, n) for n in ("models", "filters", "individual")}
NOT_MADE_BY_USERS = ("Epidemic", "Population")


def call(name, function):
    """A signature with its annotations dropped, and only a mark where there is a default."""
    parameters = [
        one.replace(annotation=one.empty, default=one.empty if one.default is one.empty else ...)
        for one in inspect.signature(function).parameters.values()
        if one.name != "self"
    ]
    return f"{name}{inspect.Signature(parameters)}".replace("=Ellipsis", "=")


def python_names():
    for prefix, package in PACKAGES.items():
        for name in package.__all__:
            thing, path = getattr(package, name), f"{prefix}.{name}"
            if not callable(thing) or thing is kr.InputError:
                yield path
                continue
            yield path if name in NOT_MADE_BY_USERS else call(path, thing)
            for key, member in inspect.getmembers(thing):
                if key.startswith("_"):
                    continue
                if inspect.isroutine(member):
                    yield call(f"{path}.{key}", member)
                elif inspect.isdatadescriptor(member):
                    yield f"{path}.{key}"


def method_settings():
    for method in methods.METHODS:
        settings = dataclasses.fields(methods.configured(method, {}))
        yield f"method {method}: {' '.join(sorted(one.name for one in settings))}"


def commands():
    for name, command in sorted(typer.main.get_command(app).commands.items()):
        spellings = (word for one in command.params for word in (*one.opts, *one.secondary_opts))
        yield f"bayes-kr {name}: {' '.join(sorted(spellings))}"


def interface():
    return [*python_names(), *method_settings(), *commands()]


def test_the_interface_is_as_listed():
    assert interface() == LISTED.read_text("utf-8").splitlines()


def documented():
    """Each public function, class, method and property, by its name."""
    for prefix, package in PACKAGES.items():
        for name in package.__all__:
            if not callable(thing := getattr(package, name)):
                continue
            yield pytest.param(thing, id=f"{prefix}.{name}")
            for key, member in inspect.getmembers(thing) if thing is not kr.InputError else ():
                is_code = inspect.isroutine(member) or isinstance(
                    member, property | cached_property
                )
                if is_code and not key.startswith("_"):
                    yield pytest.param(member, id=f"{prefix}.{name}.{key}")


def faults_of_docstring(thing):
    # Not inspect.getdoc, which would accept an inherited docstring. A dataclass makes up its own.
    text = inspect.cleandoc(thing.__doc__ or "")
    if not text or text.startswith(f"{getattr(thing, '__name__', '')}("):
        return ["no docstring"]
    if isinstance(thing, property | cached_property):
        return []
    sections, faults = NumpyDocString(text), []
    if thing is not kr.InputError and thing.__name__ not in NOT_MADE_BY_USERS:
        signature = inspect.signature(thing)
        described = [
            name.strip(" *\\")
            for entry in sections["Parameters"]
            for name in entry.name.split(",")
            if entry.desc and (entry.type or name.startswith("*"))
        ]
        if sorted(described) != sorted(signature.parameters.keys() - {"self"}):
            faults.append(f"Parameters gives a type and a description for {described} only")
        gives_value = not inspect.isclass(thing) and signature.return_annotation is not None
        if gives_value and not any(entry.desc for entry in sections["Returns"]):
            faults.append("no Returns")
    if ">>>" not in "".join(sections["Examples"]) or "SKIP" in text:
        faults.append("no example that runs")
    return faults


def test_an_incomplete_docstring_is_found():
    @dataclasses.dataclass
    class Bare:
        size: int

    def brief(size: int) -> int:
        """Say little."""

    assert faults_of_docstring(Bare) == ["no docstring"]
    assert len(faults_of_docstring(brief)) == 3


@pytest.mark.parametrize("thing", list(documented()))
def test_a_docstring_is_complete_and_its_example_runs(thing, shared, tmp_path, monkeypatch):
    assert faults_of_docstring(thing) == []
    if re.search(r"fetch\(|korea\(", thing.__doc__):
        monkeypatch.setenv("BAYES_KR_DATA", str(shared("data")))
        monkeypatch.setenv("BAYES_KR_CACHE", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(thing.__doc__, {}, "example", None, 0)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(example).failed


if __name__ == "__main__":
    LISTED.write_text("\n".join(interface()) + "\n", "utf-8")
