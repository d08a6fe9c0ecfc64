"""A call that worked in a release still binds to the same parameters."""

import inspect
import typing
from operator import attrgetter
from types import SimpleNamespace

import pytest

import ptstats
from ptstats import _types
from ptstats._inference._analysis import MEASURES
from ptstats._inference._method_table import METHODS
from tests.helpers import BASE, ROOT, fit

OWNERS = SimpleNamespace(ptstats=ptstats, **{n: getattr(ptstats, n) for n in ptstats.__all__})
vars(OWNERS).update({name: getattr(ptstats.results, name) for name in ptstats.results.__all__})
RELEASED = (ROOT / "tests" / "reference" / "released_signatures.txt").read_text().splitlines()


@pytest.mark.parametrize("line", RELEASED, ids=lambda line: line.partition("(")[0])
def test_a_released_signature_still_holds(line):
    name, _, parameters = line.partition("(")
    thing = attrgetter(name)(OWNERS)
    if not parameters:
        assert isinstance(thing, property)
        return
    released = inspect.signature(eval(f"lambda {parameters[:-1]}: None")).parameters
    now = inspect.signature(thing).parameters
    for key, old in released.items():
        assert now[key].kind == old.kind
        assert old.default is old.empty or now[key].default is not old.empty
        if old.kind is old.POSITIONAL_OR_KEYWORD:
            assert list(now).index(key) == list(released).index(key)
    for key in now.keys() - released.keys():
        assert now[key].kind is inspect.Parameter.KEYWORD_ONLY
        assert now[key].default is not inspect.Parameter.empty


def test_every_public_name_is_in_the_frozen_list():
    frozen = {line.partition("(")[0].removeprefix("ptstats.") for line in RELEASED}
    for name, owner in vars(OWNERS).items():
        if inspect.isfunction(owner):
            assert name in frozen
        elif inspect.isclass(owner):
            for key, member in inspect.getmembers(owner):
                source = getattr(getattr(member, "fget", member), "__module__", None) or ""
                if source.startswith("ptstats") and not key.startswith("_"):
                    assert f"{name}.{key}" in frozen


def public_functions():
    for owner in vars(OWNERS).values():
        if inspect.isfunction(owner):
            yield owner
        elif inspect.isclass(owner):
            for name, member in inspect.getmembers(owner, inspect.isroutine):
                is_ours = (getattr(member, "__module__", None) or "").startswith("ptstats")
                if is_ours and not name.startswith("_"):
                    yield member


def test_no_public_parameter_or_result_is_untyped():
    for function in public_functions():
        assert function.__annotations__, function
        assert typing.Any not in function.__annotations__.values(), function


def test_the_literal_types_list_the_method_table():
    names = {name for method in METHODS for name in (method.name, *method.aliases)}
    assert set(typing.get_args(_types.MethodName)) == names
    measures = {*typing.get_args(_types.RateMeasure), *typing.get_args(_types.RiskMeasure)}
    assert measures == set(MEASURES)


def test_what_a_user_receives_can_be_imported():
    result = fit(BASE)
    tests = [result.test_effect(), result.test_independence(), result.test_exact()]
    tests += [result.test_trend(), result.test_homogeneity("zelen"), result.heterogeneity()]
    for thing in (result, result.summary(), *tests):
        assert getattr(ptstats.results, type(thing).__name__) is type(thing)
