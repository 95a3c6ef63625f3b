"""Chances, minima and maxima of times in compiled modules, LaTeX, SymPy and PRISM."""

import math

import numpy as np
import pytest
import sympy
from scipy.integrate import quad

import sbm

from support import close
from support.expressions import with_lines

LAWS = (
    "exp(a)", "erlang(3, a)", "gamma(0.3, a)", "weibull(0.6, a)", "weibull(4, rate = a)",
    "rayleigh(a)", "lognormal(a, 1.5)", "deterministic(a)", "uniform(a/2, a)", "lindley(a)",
    "inverse_gaussian(a, 2)", "hyperexp(0.3, a, 9)",
)  # fmt: skip
MEASURES = """
param a = 1
dist g = lognormal(0, 0.5)
measure wins = chance(f < g), loses = chance(g <= f), longer = expected(max(f, g))
measure tiny = chance(max(f, f) < lognormal(-9, 0.3)), ties = chance(f <= deterministic(0.1*3))
measure damped = lst(min(f, deterministic(2)) < max(g, uniform(1, 3)), a, 1)
measure growing = lst(min(f, weibull(2, 1)), -a, 2), mean_life = expected(f)
"""
NAMES = ["wins", "loses", "longer", "tiny", "ties", "damped", "growing", "mean_life"]


@pytest.mark.parametrize("law", LAWS)
def test_a_compiled_module_agrees_with_the_long_digits(law):
    model = with_lines(f"dist f = {law}{MEASURES}")
    values = [0.3, 2.5]
    compiled = model.compile().measures(a=np.array(values))
    for place, a in enumerate(values):
        exact = model.set(a=a).solve(NAMES).measures
        assert {name: compiled[name][place] for name in NAMES} == close(exact, floor=1e-250)


def test_a_compiled_rate_of_zero_never_ends():
    first = "min(exp(a), deterministic(1.06), uniform(1.06, 1.07))"
    module = with_lines(f"param a = 1\nmeasure m = chance({first} < weibull(2, 1))").compile()
    assert module.m(a=0) == close(math.exp(-(1.06**2)))


def test_a_compiled_transform_that_diverges_is_undefined():
    module = with_lines("param s = 1\nmeasure m = lst(exp(1) < exp(2), s)").compile()
    assert list(module.m(s=[-3.5, -2, 1])) == close([math.nan, 1, 1 / 4])


def test_a_compiled_module_refuses_what_floats_cannot_reach():
    module = with_lines("param s = 1\nmeasure m = lst(exp(1) < exp(2), s)").compile()
    with pytest.raises(ArithmeticError):
        module.m(s=-2.999)


def formulas(text, laws="dist f, g"):
    return with_lines(f"param s = 0.4, T = 1.5\n{laws}\nmeasure m = {text}").formulas(["m"])


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("chance(f < g)", r"\int_{0}^{\infty} \overline{F}_{g}(t)\,\mathrm{d}F_{f}(t)"),
        ("expected(max(f, g))", r"\int_{0}^{\infty} (1 - F_{f}(t)\,F_{g}(t))\,\mathrm{d}t"),
        ("expected(min(f, deterministic(T)))", r"\int_{0}^{T} \overline{F}_{f}(t)\,\mathrm{d}t"),
        ("lst(deterministic(T) < g, s)", r"\exp(-s\,T)\,\overline{F}_{g}(T)"),
        ("gamma(s)", r"\Gamma(s)"),
    ],
)
def test_latex_writes_integrals(text, latex):
    assert f"m &= {latex}\n" in formulas(text).latex()


def test_the_variable_of_integration_is_no_name_of_the_model():
    found = formulas("lst(f < g, t)", "dist f, g\nparam t")
    assert r"\exp(-t\,u)" in found.latex()
    assert found.sympy("m").variables[0].name == "u"


def test_sympy_gives_an_arbitrary_law_a_function():
    t = sympy.Symbol("t", positive=True)
    f, g = sympy.Function("F_f")(t), sympy.Function("F_g")(t)
    expected = sympy.Integral((1 - g) * f.diff(t), (t, 0, sympy.oo))
    assert formulas("chance(f < g)").sympy("m") == expected


def by_quadrature(expr):
    def value(integral):
        ((t, _, end),) = integral.limits
        function = sympy.lambdify(t, integral.function, "mpmath")
        end = float(min(end, 200))
        kinks = [kink for kink in (0.5, 1, 1.5, 2, 10) if kink < end]
        return quad(lambda x: float(function(x)), 0, end, points=kinks, epsabs=1e-11)[0]

    expr = expr.subs({"s": 0.4, "T": 1.5})
    return float(expr.xreplace({part: value(part) for part in expr.atoms(sympy.Integral)}))


@pytest.mark.parametrize(
    "text",
    [
        "lst(min(f, g, deterministic(T)), s)",
        "lst(max(f, hyperexp(0.3, 1, 2), g), s, 2)",
        "lst(min(f, f, lindley(1)) < max(g, uniform(0.5, 2)), s, 1)",
        "chance(max(gamma(2.5, 2), deterministic(T)) <= min(g, max(f, deterministic(T))))",
        "chance(min(deterministic(T), rayleigh(1), deterministic(T)) < inverse_gaussian(1, 2))",
    ],
)
def test_the_integrals_of_sympy_have_the_right_value(text):
    laws = "dist f = weibull(2, rate = s), g = lognormal(0, 0.5)"
    expr = formulas(text, laws).sympy("m")
    exact = with_lines(f"param s = 0.4, T = 1.5\n{laws}\nmeasure m = {text}").solve(["m"])["m"]
    assert expr.has(sympy.Integral)
    assert by_quadrature(expr) == close(exact, rel=1e-8)


EXPORTED = """
param a = 2
unit u {{
  modes ok, failed
  ok -> failed after exp({rate})
  failed -> ok after exp(a)
}}
up when ok
"""


def test_an_export_takes_constants_and_closed_forms(tmp_path):
    rate = "chance(lognormal(0, 1) < lognormal(0, 2))*gamma(0.5)*chance(exp(a) < exp(1))"
    sbm.parse(EXPORTED.format(rate=rate)).export(tmp_path / "m.prism")
    written = (tmp_path / "m.prism").read_text(encoding="utf-8")
    assert "0.886226925452758*(a/(a + 1))" in written  # half the root of pi


@pytest.mark.parametrize("rate", ["gamma(a)", "chance(weibull(a, 1) < lognormal(0, 1))"])
def test_an_export_names_what_prism_lacks(rate, tmp_path):
    with pytest.raises(sbm.ModelError) as refusal:
        sbm.parse(EXPORTED.format(rate=rate)).export(tmp_path / "m.prism")
    assert refusal.value.reason == f"PRISM cannot compute {rate}"
