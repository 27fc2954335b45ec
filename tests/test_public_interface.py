"""What programs may rely on is listed in saved/interface.txt, so that it changes only on purpose.

After adding to the interface, run this file to write the list again. Every call that the old list
allowed must still work.
"""

import dataclasses
import inspect
from pathlib import Path

import typer

import bayes_kr as kr
from bayes_kr.cli import app
from bayes_kr.inference import fitting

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
    for method in fitting._METHODS:
        settings = dataclasses.fields(fitting.configured(method, {}))
        yield f"method {method}: {' '.join(sorted(one.name for one in settings))}"


def commands():
    for name, command in sorted(typer.main.get_command(app).commands.items()):
        spellings = (word for one in command.params for word in (*one.opts, *one.secondary_opts))
        yield f"bayes-kr {name}: {' '.join(sorted(spellings))}"


def interface():
    return [*python_names(), *method_settings(), *commands()]


def test_the_interface_is_as_listed():
    assert interface() == LISTED.read_text("utf-8").splitlines()


def test_every_public_function_and_class_has_a_docstring():
    things = [getattr(package, name) for package in PACKAGES.values() for name in package.__all__]
    assert [thing for thing in things if callable(thing) and not thing.__doc__] == []


if __name__ == "__main__":
    LISTED.write_text("\n".join(interface()) + "\n", "utf-8")
