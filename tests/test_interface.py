"""Every public call is in the manual, has real types, and lists its arguments in help()."""

import inspect
import re
import typing

import pytest
import scipy.stats
import sympy as sp

import relsym as rs
from relsym import t
from tests.support import ROOT
from tests.support.systems import E, L, S, W

a, b = sp.symbols("a b", positive=True)
half = sp.S.Half


def public_calls():
    found = {name: getattr(rs, name) for name in rs.__all__}
    found |= {f"plot.{name}": getattr(rs.plot, name) for name in rs.plot.__all__}
    for kind in (
        rs.Lifetime,
        rs.Study,
        rs.StressStrength,
        rs.Normal,
        rs.Repairable,
        rs.MarkovChain,
        rs.Table,
        rs.FaultTree,
        type(rs.derivation(E(1))),
    ):
        methods = inspect.getmembers(kind, inspect.isfunction)
        found |= {f"{kind.__name__}.{n}": f for n, f in methods if not n.startswith("_")}
    errors = [x for x in found.values() if inspect.isclass(x) and issubclass(x, Exception)]
    return {name: x for name, x in found.items() if callable(x) and x not in errors and x is not t}


CALLS = public_calls()


def test_every_public_name_is_in_the_manual():
    manual = (ROOT / "docs" / "interface.md").read_text(encoding="utf-8")
    methods = [name for name in dir(rs.Lifetime) if not name.startswith("_")]
    assert [name for name in [*rs.__all__, *rs.plot.__all__, *methods] if name not in manual] == []


@pytest.mark.parametrize("name", CALLS)
def test_help_lists_the_arguments_and_the_result(name):
    call, doc = CALLS[name], inspect.getdoc(CALLS[name])
    arguments = [key for key in inspect.signature(call).parameters if key != "self"]
    section = doc.partition("Parameters\n----------\n")[2].partition("\n\n")[0]
    assert re.findall(r"^\*?(\w+) : ", section, re.MULTILINE) == arguments
    assert inspect.isclass(call) or "Returns\n-------\n" in doc


@pytest.mark.parametrize("name", CALLS)
def test_arguments_have_real_types(name):
    call = CALLS[name]
    hints = typing.get_type_hints(call.__init__ if inspect.isclass(call) else call)
    for key in inspect.signature(call).parameters.keys() - {"self", "ax"}:
        assert hints[key] is not typing.Any, key
        if key in ("of", "kind", "quantity", "convention"):
            assert "Literal" in str(hints[key]) or "Callable" in str(hints[key])


@pytest.mark.parametrize(
    ("model", "parameters", "parts"),
    [
        (E(a), {"rate": a}, ()),
        (W(2, 0.5).named("pump"), {"shape": 2, "scale": half}, ()),
        (rs.Gamma(shape=3, scale=2), {"shape": 3, "rate": half}, ()),
        (rs.Fixed(reliability=0.5), {"reliability": half}, ()),
        (rs.Custom(hazard=a * t, rate=a), {"hazard": a * t, "rate": a}, ()),
        (rs.Custom(reliability=(1 + t) ** -a).subs({a: 3}), {"reliability": (1 + t) ** -3}, ()),
        (L.delayed(b), {"delay": b}, (L,)),
        (rs.Reduction(0.5, "hazard")(L), {"factor": half, "of": "hazard"}, (L,)),
        (rs.Reduction(0.5, "time")(L), {"factor": half, "of": "time"}, (L,)),
        (rs.Mixture([L, E(1)], weights=[a, 1 - a]), {"weights": (a, 1 - a)}, (L, E(1))),
        (rs.k_out_of_n(2, L, L, E(1)), {"k": 2}, (L, L, E(1))),
        (S, {"k": 1}, (L.named("a"), rs.series(L.named("b"), L.named("c")))),
        (rs.standby(L, E(1), switch=0.5), {"switch": half, "dormancy": 0}, (L, E(1))),
        (rs.standby(L, L, switch=E(1), dormancy=a), {"switch": E(1), "dormancy": a}, (L, L, E(1))),
    ],
    ids=lambda value: type(value).__name__,
)
def test_a_model_shows_its_parameters_and_parts(model, parameters, parts):
    assert (model.parameters, model.parts) == (parameters, parts)
    with pytest.raises(TypeError):
        model.parameters["rate"] = 2
    with pytest.raises(AttributeError):
        model.parts = ()


def test_parameters_rebuild_the_model():
    i, m = sp.symbols("i m", integer=True, positive=True)
    indexed = rs.IndexedMixture(E(i), weight=1 / m, over=(i, 1, m))
    assert rs.IndexedMixture(*indexed.parts, **indexed.parameters) == indexed
    edges = [("s", "x", L), ("x", "t"), ("s", "t", E(2))]
    net = rs.network(edges, source="s", sink="t", nodes={"x": E(1)}, directed=True)
    assert rs.network(**net.parameters) == net
    assert net.parts == (L, E(2), E(1).named("x"))


def test_the_parameters_of_a_scipy_lifetime_locate_and_scale_it():
    for original in (scipy.stats.gamma(2, loc=1, scale=3), scipy.stats.Uniform(a=1, b=3)):
        unit = rs.from_scipy(original).improve(rs.Reduction(0.25))
        own = unit.parameters
        mean = own["loc"] + own["scale"] * own["distribution"].mean()
        assert float(mean) == pytest.approx(1 + 4 * (original.mean() - 1), rel=1e-14)
