"""A model is stored as data, and nothing that a user or a file names is run as code."""

import dataclasses
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayes_kr as kr
from bayes_kr.models.compartmental.kernel.codegen import module_source
from bayes_kr.models.compartmental.lowering import Equations
from bayes_kr.models.model import declaration_of, restored_model
from bayes_kr.models.spec import declaration, format_1

ODD_NAMES = ["<script>alert(1)</script>", "=1+1", 'a"; import os', "x\nimport os", "$functions"]


def restored(stored):
    return restored_model(json.loads(json.dumps(stored, allow_nan=False)))


def source(model):
    return module_source(Equations(declaration_of(model)))


def declared(title="plain", patches=("a", "b"), names=("S", "I", "beta", "cases")):
    model = kr.Model(title, patches=patches)
    S, I = model.compartments(*names[:2])
    infection = model.flow(S, I, model.parameter(names[2], "HalfNormal(1)") * S * I, infection=True)
    model.initial(**{names[0]: 99, names[1]: 1})
    model.observe(names[3], incidence=infection)
    return model


def test_the_stored_format_has_every_field_of_every_record():
    """A field that the table lacks would be left out of saved runs, with no error."""
    records = filter(dataclasses.is_dataclass, vars(declaration).values())
    # A prior is stored as its text.
    declared = {
        kind: sorted(field.name for field in dataclasses.fields(kind))
        for kind in records
        if kind is not declaration.Prior
    }
    assert declared == {
        kind: sorted(format_1.ATTRIBUTES.get(key, key) for key in keys.split())
        for kind, keys in format_1.RECORDS.values()
    }


def test_built_in_model_is_the_same_after_a_round_trip(built_in):
    copy = restored(built_in.model._spec().stored())
    assert copy._spec().stored() == built_in.model._spec().stored()
    xr.testing.assert_identical(copy.simulate(20, seed=3), built_in.model.simulate(20, seed=3))


def test_every_kind_of_statement_survives_a_round_trip():
    model = kr.Model("모형", patches=["서울", "대구"], start="2020-02-18")
    S, I = model.compartments("S", "I")
    walk = model.random_walk("walk", initial=0.1, step_sd="HalfNormal(0.1)", every=3)
    level = model.change_points("level", levels=[1 / 3, "Beta(2, 2)"], days=[5], width=3)
    tested = model.series("tested", pd.Series([10, 20], ["2020-02-19", "2020-03-01"]))
    force = walk * level * model.mix(np.eye(2), I**0.5) / model.by_patch(3, 7)
    infection = model.flow(S, I, force * S, infection=True)
    model.travel([S], [[0, 1], [2, 0]])
    model.initial(S=99, I="Gamma(mu=2, sigma=1)")
    delay = "Gamma(mu=LogNormal(1, 0.1), sigma=2)"
    model.observe("cases", incidence=infection, delay=delay, truncation=[0.3, 0.7], weekday=True)
    model.observe("survey", size=I / 100, noise="binomial", trials=tested)
    copy = restored(model._spec().stored())
    assert copy._spec().stored() == model._spec().stored()
    assert declaration_of(copy).observations == declaration_of(model).observations
    assert source(copy) == source(model)


@pytest.mark.parametrize("kind", ["prior", "array", "operation", "record"])
def test_code_in_a_stored_model_is_refused_and_not_run(kind, tmp_path):
    code = f"__import__('pathlib').Path({str(tmp_path / 'ran')!r}).touch()"
    part = {"operation": {"expression": ["sympify", code]}, "record": {"eval": {"source": code}}}
    stored = declared()._spec().stored()
    stored["declaration"]["Declaration"]["initial"]["named"]["I"] = part.get(kind, {kind: code})
    with pytest.raises(kr.InputError):
        restored(stored)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("name", ODD_NAMES)
def test_odd_name_is_refused_for_a_quantity(name):
    model = declared()
    for statement in (model.compartments, lambda name: model.parameter(name, 1)):
        with pytest.raises(kr.InputError, match="cannot be a name"):
            statement(name)


@pytest.mark.parametrize("name", ODD_NAMES)
def test_odd_title_or_patch_never_reaches_the_kernel(name):
    assert source(declared(name, [name, "b"])) == source(declared())


@pytest.mark.parametrize("name", ODD_NAMES)
@pytest.mark.parametrize("replaced", ["S", "beta", "cases"])
def test_odd_name_in_a_stored_model_never_reaches_the_kernel(name, replaced):
    edited = json.dumps(declared()._spec().stored()).replace(f'"{replaced}"', json.dumps(name))
    assert json.dumps(name) in edited
    assert source(restored(json.loads(edited))) == source(declared())


@pytest.mark.parametrize("names", [("y1", "y0", "p1", "math"), ("lambda", "감염", "ramp", "u")])
def test_names_that_the_kernel_uses_itself_do_not_collide(names):
    assert source(declared(names=names)) == source(declared())
