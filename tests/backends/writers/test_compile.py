import ast
import inspect
import subprocess
import sys

import numpy as np
import pytest

import sbm

from support import WITH_FORMULAS, close, machine, model_of, moved, text_of, three_machines


def keywords(values):
    return {name + "_" * (name == "lambda"): value for name, value in values.items()}


@pytest.mark.parametrize("name", [*WITH_FORMULAS, "age_replacement", "patience_time"])
def test_agrees_with_solve_at_other_stiff_and_zero_values(name):
    model = model_of(name)
    module = model.compile()
    points = [moved(model), *({n: v} for n in model.params for v in (0, 1, 1e-8, 1e6))]
    for values in points[:29]:
        try:
            expected = dict(model.set(values).solve())
        except sbm.ModelError:
            with pytest.raises((ValueError, ArithmeticError)):
                module.measures(**keywords(values))
        else:
            assert module.measures(**keywords(values)) == close(expected), values


def test_rates_that_happen_to_be_equal():
    model = model_of("three_in_parallel").set(
        g1="weibull(2, 1)", g2="deterministic(1)", g3="gamma(0.5, 1)"
    )
    for values in ({"l1": 0.2, "l2": 0.2, "l3": 0.2}, {"l1": 0.2, "l2": 0.2 + 1e-13, "l3": 1e-14}):
        assert model.compile().measures(**values) == close(dict(model.set(values).solve()))


def test_a_chance_near_one_is_read_as_typed():
    model = model_of("k_out_of_n").set(spare_rate=0, **{"lambda": 1e-12})
    cover = 0.999999999999
    assert model.compile().mtsf(cover=cover) == close(model.set(cover=cover).solve()["mtsf"])


def test_arguments_broadcast():
    lam, mu = np.array([[0], [0.1], [0.2]]), np.array([0.5, 2])
    with np.errstate(divide="ignore"):
        assert sbm.load("cold_standby").compile().mtsf(lambda_=lam, mu=mu) == close(
            (2 * lam + mu) / lam**2
        )


@pytest.mark.parametrize("values", [{"lambda_": [0.1, -1]}, {"p1": 1.5}, {"alpha": np.nan}])
def test_refuses_values_out_of_range(values):
    with pytest.raises(ValueError, match=next(iter(values))):
        sbm.load("expert_instruction").compile().availability(**values)


def test_signature_and_docstrings():
    module = model_of("awkward_names").compile()
    parameters = inspect.signature(module.class_).parameters
    assert (parameters["lambda_"].default, parameters["λ"].default) == (0.25, 0.5)
    assert module.__doc__.startswith("<b>R&D</b> \\ $x_1$ 100% {rig}")
    assert all(getattr(module, name).__doc__ for name in module.__all__)


def test_names_that_python_or_the_module_itself_uses():
    names = (
        "sum",
        "len",
        "range",
        "float",
        "zip",
        "np",
        "measures",
        "reliability",
        "_solve",
        "None",
    )
    more = 'param t = 2, self = 1, x1 = 1, guard1 = 1, ϕ = 1, φ = 2\nmodel \'""" \\\'\n'
    more += "\n".join(f"measure {name} = {i}*availability + ϕ/φ" for i, name in enumerate(names))
    model = machine(
        "modes ok, bad\nok -> bad after exp(t*self)\nbad -> ok after weibull(2, x1*guard1)",
        more=more,
    )
    module = model.compile()
    for values in ({}, {"self": 0}):
        assert module.measures(**values) == close(dict(model.set(values).solve()))
    assert module.sum() == 0.5


def test_runs_without_sbm_or_scipy(tmp_path):
    sbm.load("cold_standby").compile(tmp_path / "pumps.py")
    tree = ast.parse((tmp_path / "pumps.py").read_text(encoding="utf-8"))
    imported = [
        ast.unparse(node)
        for node in ast.walk(tree)
        if isinstance(node, ast.Import | ast.ImportFrom)
    ]
    assert not any("sbm" in line or "scipy" in line for line in imported)
    code = "import pumps; print(round(pumps.mtsf(mu=0), 9))"
    assert (
        subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True).strip()
        == "20.0"
    )


def test_a_long_chain_under_a_clock_is_carried_as_structure():
    model = sbm.parse(text_of("cold_standby").replace("pump[2]", "pump[30]")).set(
        g="lognormal(1, 0.5)"
    )
    assert model.compile().measures(lambda_=0.2) == close(dict(model.set(lambda_=0.2).solve()))


def test_values_over_time():
    module = machine(
        "modes ok, bad\nok -> bad after exp(a)\nbad -> ok after exp(3)", more="param a = 1"
    ).compile()
    t, a = np.array([0, 0.5, 1e9]), np.array([[1], [2]])
    assert module.reliability(t, a=a) == close(np.exp(-a * t))
    assert module.point_availability(t, a=a) == close((3 + a * np.exp(-(a + 3) * t)) / (a + 3))
    assert sbm.load("warm_standby_two_phase").compile().reliability(10) == close(0.9800640277976388)


def test_a_number_of_phases_is_held():
    module = machine(
        "modes ok, bad\nok -> bad after deterministic(n)", more="time discrete\nparam n = 3"
    ).compile()
    assert module.mtsf() == 3
    with pytest.raises(ValueError, match="compile again"):
        module.mtsf(n=4)


def test_a_general_model_is_refused():
    with pytest.raises(sbm.ModelError, match="exact solution"):
        sbm.parse(three_machines()).compile()
