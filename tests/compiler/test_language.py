"""What the language means, on models small enough to solve by hand."""

import math

import pytest
from scipy import integrate, stats

import sbm

from support import close, machine, model_of

TWO_STATES = "modes ok, bad\nok -> bad after exp(1)\nbad -> ok after exp(3)"


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("-2^2", -4), ("2^3^2", 512), ("2^-1", 0.5), ("8/4/2", 1), ("1 - 2 - 3", -4),
        ("0.1*3 == 0.3", 1), ("not 1 < 0 and 2", 1), ("0 or 0 and 1/0", 0), ("if(0, 1/0, 7)", 7),
        ("min(3, 1, 2) + max(1, 4)", 5), ("floor(-1.5) + ceil(1.2) + abs(-3)", 3),
        ("log(exp(2))*sqrt(9)", 6), ("1 - exp(-1e-30)", 1e-30), ("1/0", math.inf),
        ("0/0", math.nan), ("1 - availability", 0.25), ("MTSF", 1),
        ("expected(weibull(2, 3))", 3 * math.gamma(1.5)), ("lst(exp(mean = 2), 1)", 1 / 3),
    ],
)  # fmt: skip
def test_expressions(expression, value):
    assert machine(TWO_STATES, more=f"measure m = {expression}").solve()["m"] == close(value)


@pytest.mark.parametrize(
    ("written", "law"),
    [
        ("erlang(3, 2)", stats.gamma(3, scale=0.5)),
        ("gamma(rate = 2, shape = 0.7)", stats.gamma(0.7, scale=0.5)),
        ("weibull(0.8, 2)", stats.weibull_min(0.8, scale=2)),
        ("rayleigh(1.5)", stats.rayleigh(scale=1.5)),
        ("lognormal(0.3, 0.6)", stats.lognorm(0.6, scale=math.exp(0.3))),
        ("lognormal(mean = 2, sd = 2)", stats.lognorm(math.sqrt(math.log(2)), scale=math.sqrt(2))),
        ("uniform(1, 3)", stats.uniform(1, 2)),
        ("inverse_gaussian(2, 3)", stats.invgauss(2 / 3, scale=3)),
    ],
)
def test_transforms_and_their_derivatives(written, law):
    measures = ", ".join(f"d{k} = lst({written}, 0.4, {k})" for k in range(4))
    model = machine(TWO_STATES, more=f"measure {measures}, m = expected({written})")
    for found in (model.solve(), model.compile().measures()):
        assert found["m"] == close(law.mean())
        for k in range(4):
            moment = law.expect(lambda t, k=k: (-t) ** k * math.exp(-0.4 * t))
            assert found[f"d{k}"] == close(moment, 1e-7)


def test_transform_in_discrete_time():
    lines = "modes ok, bad\nok -> bad after negative_binomial(3, 0.4)"
    result = machine(
        lines, more="time discrete\nmeasure m = lst(negative_binomial(3, 0.4), 0.2, 2)"
    ).solve()
    terms = (n * n * math.exp(-0.2 * n) * stats.nbinom.pmf(n - 3, 3, 0.4) for n in range(3, 300))
    assert (result["m"], result["mtsf"], result.states) == (close(sum(terms)), close(7.5), 2)


@pytest.mark.parametrize(
    ("name", "mdt"), [("fix: ", 2), ("", 2 * (1 - math.exp(-2)) + 1 - math.exp(-2))]
)
def test_a_clock_runs_on_only_under_its_name(name, mdt):
    lines = f"""modes ok, bad, worse
        ok -> bad after exp(1)
        bad -> worse after exp(1)
        {name}bad -> ok after deterministic(2)
        {name}worse -> ok after deterministic(2)"""
    assert machine(lines).solve()["mdt"] == close(mdt)


@pytest.mark.parametrize(("first", "second"), [("a", "b"), ("b", "a")])
def test_clocks_due_together_fire_in_file_order(first, second):
    lines = f"""modes ok, a, b
        ok -> {first} after deterministic(0.1*3)
        ok -> {second} after deterministic(0.3)
        a -> ok after exp(1)
        b -> ok after exp(1)"""
    model = machine(lines, more=f"measure won = prob({first}), lost = prob({second})")
    for result in (model.solve(), model.compile().measures(), model.simulate("lost", budget=10**5)):
        assert result["lost"] == 0
    assert model.solve()["won"] == close(1 / 1.3)


def test_identical_clocks_that_start_together_race():
    model = sbm.parse("""
        unit part[3] {
          modes ok, bad
          fail: ok -> bad after weibull(2, 10)
          ok -> bad on fail
          bad -> ok on fix
        }
        event fix after exp(1) when bad
        up when ok""")
    result = model.solve()
    assert result.method == "regenerative"
    assert result["mtsf"] == close(10 / math.sqrt(3) * math.gamma(1.5))


def test_race_of_a_uniform_and_a_gamma_clock():
    lines = "modes ok, a, b\nok -> a after uniform(1, 4)\nok -> b after gamma(0.5, 0.2)"
    result = machine(lines, more="measure m = prob(a)").solve()
    alive = stats.gamma(0.5, scale=5).sf
    assert result["m"] == close(integrate.quad(alive, 1, 4)[0] / 3)
    later = integrate.quad(lambda t: alive(t) * (4 - t) / 3, 1, 4)[0]
    assert result["mtsf"] == close(integrate.quad(alive, 0, 1)[0] + later)


def test_phase_type_clocks_are_expanded_exactly():
    result = (
        model_of("interrupted_repair").set(g="erlang(2, 1)", away="hyperexp(0.5, 1, 1/3)").solve()
    )
    assert (result.method, result.states) == ("markov", 3)
    assert result["mdt"] == close(2 * (1 + 0.4 * 2))


@pytest.mark.parametrize(
    "law", ["lognormal(0, 2)", "weibull(0.3, 1)", "gamma(0.05, 1)", "gamma(1e6, 1e6)"]
)
def test_stiff_cycle_under_an_awkward_clock(law):
    model = sbm.parse(f"""
        unit u {{
          modes ok, bad
          ok -> bad after exp(1e-3)
          bad -> ok after exp(1e7)
          bad -> ok on renew
        }}
        event renew after {law}
        up when ok
        let total = 1e7 + 1e-3
        measure exact = 1e-3/total*(1 - (1 - lst({law}, total))/total/expected({law}))""")
    result = model.solve()
    assert result["unavailability"] == close(result["exact"])


def repaired_after(law):
    return machine(f"modes ok, down\nok -> down after exp(0.1)\ndown -> ok after {law}")


@pytest.mark.parametrize("at", [None, [3]])
@pytest.mark.parametrize("law", ["uniform(2, 2 + 1e-16)", "gamma(1e300, 5e299)"])
def test_a_time_too_narrow_to_integrate_is_handed_over(law, at):
    result = repaired_after(law).solve("unavailability", at=at, budget=100_000, workers=1)
    assert "as deterministic" in result.notes[0]
    low, high = result.intervals["unavailability"]
    assert abs(result["unavailability"] - 1 / 6) <= high - low < 0.01


@pytest.mark.parametrize("law", ["uniform(2 - 1e-5, 2 + 1e-5)", "gamma(1e12, 5e11)"])
def test_a_narrow_time_is_solved(law):
    assert repaired_after(law).solve()["availability"] == close(10 / 12)


def test_a_time_of_zero_beats_a_density_that_crowds_at_zero():
    model = machine(
        "modes ok, choose, short, long\nok -> choose after exp(1)\n"
        "choose -> short after deterministic(0)\nchoose -> long after gamma(0.001, 1)\n"
        "short -> ok after exp(2)\nlong -> ok after exp(0.1)"
    )
    assert model.solve()["mdt"] == close(0.5)


def test_a_gamma_clock_of_rate_zero_never_fires():
    model = model_of("cold_standby").set(g="erlang(2, mu)")
    assert model.set(mu=0).solve()["mtsf"] == close(20)
    assert model.compile().measures(mu=0)["mtsf"] == close(20)


def test_many_units_that_each_draw_a_branch_at_once():
    result = sbm.parse("""
        unit u[40] {
          modes new, good, bad
          new -> { 0.75: good, else: bad }
        }
        up when good >= 30
        measure m = mean(good)""").solve()
    assert result["m"] == close(30)
    assert result["availability"] == close(stats.binom.sf(29, 40, 0.75))


@pytest.mark.parametrize(
    ("lines", "code"),
    [
        ("modes ok, bad, lost\nok -> bad after exp(1)\nbad -> ok after exp(1)", "unreachable-mode"),
        (TWO_STATES + "\nok -> bad after exp(1) when bad", "never-fires"),
        ("modes ok, bad\nok -> bad after exp(1)", "dead-end"),
        ("modes ok, a, b\nok -> { 0.5: a, else: b } after exp(1)", "closed-classes"),
        ("modes new, ok, bad\nnew -> { 0.9: ok, else: bad }", "start-branch"),
        ("modes bad, ok\nbad -> ok after exp(1)", "starts-down"),
        ("modes ok\nok -> ok after exp(1)", "never-down"),
        ("modes bad, ok\nbad -> ok resume", "no-effect"),
        (
            "modes ok, a, b\nok -> a after exp(1)\na -> b after exp(1)\n"
            "a -> ok after g\nb -> ok after g",
            "clock-restarts",
        ),
    ],
)  # fmt: skip
def test_warnings(lines, code):
    assert code in [
        d.code for d in machine(lines, more="dist g = uniform(1, 2)").check().diagnostics
    ]


def test_a_stopped_clock_must_say_what_it_does():
    model = sbm.parse(sbm.examples()["priority_unit"].replace(" restart", ""))
    with pytest.warns(sbm.SbmWarning, match="can be stopped"):
        model.solve()


@pytest.mark.parametrize("name", sbm.examples())
def test_bundled_models_are_clean(name):
    assert sbm.load(name).check().diagnostics == []
