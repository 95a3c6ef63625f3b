"""The measures of a mission in a compiled module, against closed forms."""

import ast
import builtins
import math
import pickle
import subprocess
import symtable
import sys

import numpy as np
import pytest
from scipy import integrate, stats

import sbm
from sbm.backends.writers.python.bundle import bundle, definitions

from support import close, model_of

ONE_UNIT = """
param l = 0.2, mu = 3, T = 4, r = 0.1, p = 0.25, cost = 5
dist life = exp(l), repair = exp(mu)
unit u {
  modes ok, bad
  ok -> bad after life
  mend: bad -> ok after repair
}
up when ok
measure risk = unreliability(T), safe = reliability(T), early = quantile(mtsf, p)
measure down = point(unavailability, T), spread = sd(mtsf)
measure bill = cumulative(mean(cost*bad) + 1, T), worth = discounted(rate(mend), r)
measure share = until(availability, bad)/mtsf, settling = down/unavailability
"""


def one_unit(l, mu=3.0, T=4.0, r=0.1, p=0.25, cost=5.0):  # noqa: E741
    total = l + mu
    settling = -np.expm1(-total * T)
    return {
        "risk": -np.expm1(-l * T),
        "safe": np.exp(-l * T),
        "early": -np.log1p(-p) / l,
        "down": l / total * settling,
        "spread": 1 / l,
        "bill": cost * l / total * (T - settling / total) + T,
        "worth": mu * l / (r * (r + total)),
        "share": 1,
        "settling": settling,
    }


def assert_agrees(found, expected, rel=1e-9):
    for name, value in expected.items():
        assert found[name] == close(np.broadcast_to(value, np.shape(found[name])), rel), name


@pytest.mark.parametrize(
    "values",
    [
        {"l": 0.2},
        {"l": np.array([[1e-25], [1e-6], [30]]), "T": np.array([0, 1e-3, 4, 20])},
        {"l": 0.2, "T": np.array([1, 2, 1]), "cost": np.array([[0], [7]]), "p": 1e-12},
        {"l": 1e-9, "mu": np.array([1e4, 1e6]), "T": 1e11, "r": np.array([1e-9, 2])},
    ],
)
def test_a_markov_unit_at_any_values(values):
    module, expected = sbm.parse(ONE_UNIT).compile(), one_unit(**values)
    assert_agrees(module.measures(**values), expected)
    assert_agrees({name: getattr(module, name)(**values) for name in expected}, expected)


def test_a_general_clock_that_happens_to_be_exponential():
    module = sbm.parse(ONE_UNIT).set(repair="weibull(1, 1/mu)").compile()
    values = {"l": np.array([1e-15, 0.2]), "T": np.array([[0], [4]])}
    assert_agrees(module.measures(**values), one_unit(**values), 1e-6)


def test_discrete_time():
    module = sbm.parse("time discrete\n" + ONE_UNIT.replace("exp(", "geometric(").replace("3", "1"))
    module = module.compile()
    chance, steps = np.array([[1e-20], [0.3]]), np.array([0, 1, 1000])
    assert module.risk(l=chance, T=steps) == close(-np.expm1(steps * np.log1p(-chance)))
    assert module.early(l=[0.1, 0.3]).tolist() == [3, 1]
    assert module.bill(l=[0.5, 1], T=3) == close([3 + 5 * 0.75, 3 + 5])
    with pytest.raises(ValueError, match="whole number of steps"):
        module.risk(T=[1, 2.5])


@pytest.mark.parametrize("values", [{"T": -1}, {"p": [0.5, 1.5]}, {"r": -0.1}, {"T": math.inf}])
def test_a_horizon_a_chance_or_a_rate_out_of_range(values):
    with pytest.raises(ValueError, match=f"^{next(iter(values))}: "):
        sbm.parse(ONE_UNIT).compile().measures(**values)


def test_what_is_infinite():
    more = "measure net = until(cost*availability - 1, bad)"
    module = sbm.parse(ONE_UNIT + more).compile()
    assert module.net(l=[0, 0, 0.5], cost=[2, 0.5, 2]).tolist() == [math.inf, -math.inf, 2]
    assert module.early(l=0) == module.early(p=1) == module.spread(l=0) == math.inf
    assert module.worth(r=0) == math.inf


def test_the_unreliability_beside_the_reliability():
    module = sbm.parse(ONE_UNIT).compile()
    assert module.unreliability([0, 2], l=1e-20) == close([0, 2e-20])
    module = sbm.parse(ONE_UNIT + "measure unreliability = 7").compile()
    assert (module.unreliability(), module.unreliability_(5)) == close((7, 1 - math.exp(-1)))


@pytest.mark.parametrize(
    ("repair", "call"),
    [("exp(mu)", "measures(l=[1, 0.5])['risk']"), ("deterministic(mu)", "spread(l=[1, 0.5])")],
)
def test_only_an_inversion_needs_scipy(tmp_path, repair, call):
    sbm.parse(ONE_UNIT).set(repair=repair).compile(tmp_path / "unit.py")
    code = "import sys; sys.modules.update(sbm=None, scipy=None); import unit; "
    code += f"print(unit.{call}[1])"
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
    assert float(printed) == close(2 if "spread" in call else 1 - math.exp(-2))


def test_an_expression_is_a_measure_and_its_module_can_be_sent():
    module = sbm.parse(ONE_UNIT).compile(measures="2*reliability(T/2)")
    found = pickle.loads(pickle.dumps(module)).measures(T=10)
    assert found == {"2*reliability(T/2)": close(2 / math.e)}


def test_clocks_that_overlap_only_after_the_goal():
    """Two disks are lost when the second fails within a rebuild of the first."""
    text = ONE_UNIT.replace("unit u", "unit u[2]").replace("when ok", "when ok > 0")
    linked = text.replace("after life", "after life when bad < 2")
    model = sbm.parse(linked).set(repair="deterministic(mu)")
    module = model.compile(measures=["risk", "spread"])
    assert module.risk(l=1e-9, T=[2, 100]) == close([4e-18, 2e-18 * (3 * 100 - 4.5)], 1e-6)
    with pytest.raises(sbm.ModelError, match=r"down cannot be compiled: .*clocks that overlap"):
        model.compile(measures="down")
    with pytest.warns(sbm.SbmWarning, match="are left out: .*clocks that overlap"):
        module = model.compile()
    assert {"risk", "worth", "mtsf"} <= set(module.__all__)
    assert not {"down", "bill", "settling"} & set(module.__all__)


def test_totals_where_clocks_nest():
    model = model_of("wearing_standby", "measure time = until(1, not up), spread = sd(mtsf)")
    model = model.set(life="weibull(1, 10)", g="weibull(1, 2)")
    found = model.compile(measures=["time", "spread"]).measures()
    assert found == close({"time": 70, "spread": math.sqrt(4700)}, 1e-7)


PLANT = """
param l = 1e-3, T = 500
event test every 200
kind Pump(rate) {
  modes ok, bad
  ok -> bad after exp(rate)
  bad -> ok after exp(0.1)
  up when ok
}
unit a[200] = Pump(l), b[300] = Pump(2*l), c = Pump(l)
unit valve {
  modes open, stuck
  open -> stuck after exp(l)
  stuck -> open on test
}
up when a >= 196 and b >= 290 or c and open
measure now = point(unavailability, T), lost = cumulative(unavailability, T)
"""


def plant_is_down(t, rate):
    def down(own):
        return -own / (own + 0.1) * np.expm1(-(own + 0.1) * t)

    def either(first, second):
        return first + second - first * second

    pumps = either(stats.binom.sf(4, 200, down(rate)), stats.binom.sf(10, 300, down(2 * rate)))
    return pumps * either(down(rate), -np.expm1(-rate * (t % 200)))


def test_a_plant_by_its_parts():
    module = sbm.parse(PLANT).compile(measures=["now", "lost"])
    rates = np.array([1e-3, 1e-7])
    assert module.now(l=rates) == close(plant_is_down(500, rates), 1e-7)
    lost = [
        integrate.quad(plant_is_down, 0, 500, (rate,), epsabs=0, points=[20, 200, 400])[0]
        for rate in rates
    ]
    assert module.lost(l=rates, T=[[500], [0]]) == close(np.array([lost, [0, 0]]), 1e-7)


def test_the_whole_runtime_can_be_carried():
    """No definition loses a name that it needs, by a missing import or by its renaming."""
    imports, copies = bundle(definitions(), "np", ())
    source = "\n".join([*imports, copies])
    namespace = {"__name__": "carried"}
    exec(compile(source, "carried", "exec"), namespace)
    scopes, needed = [symtable.symtable(source, "carried", "exec")], set()
    for scope in scopes:  # grows as it goes
        scopes += scope.get_children()
        needed |= {name.get_name() for name in scope.get_symbols() if name.is_global()}
    assert needed - namespace.keys() - vars(builtins).keys() == set()
    arguments = {node.arg for node in ast.walk(ast.parse(source)) if isinstance(node, ast.arg)}
    assert arguments & definitions().keys() == set()
