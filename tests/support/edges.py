"""Small models on which a study meets flat stretches, jumps, poles and gaps."""

import warnings

import sbm

# Its availability is mu/(l + mu), and so 0.8 at l = 0.25.
MARKOV = """
param l = 0.25, mu = 1, x = 1, y = 1
const n = 2, k = 1
unit u {
  modes ok, bad
  ok -> bad after exp(RATE)
  bad -> ok after exp(mu)
}
up when ok
"""
# A repair takes min(weibull, 1), which has the mean REPAIR.
WITHOUT_FORMULAS = MARKOV.replace("exp(mu)", "weibull(2, 1)\nbad -> ok after deterministic(1)")
# Under that repair a wheel goes round, and its roots are complex. Its `when` links the two.
WITHOUT_FORMULAS += """
unit wheel {
  modes top, side, bottom
  top -> side after exp(1) when ok or bad
  side -> bottom after exp(1)
  bottom -> top after exp(1)
}
"""
REPAIR = 0.7468241328124271
# Two independent units. Each is down for the share SPELL*l/(1 + SPELL*l) of the time. The
# watchers change nothing, but their clocks make three ages, which no exact method follows.
SIMULATED = MARKOV.replace("unit u", "unit u[2]").replace("exp(mu)", "weibull(2, 1)")
SIMULATED += """unit watcher[2] {
  modes watching
  watching -> watching after weibull(2, 1000) when bad restart
}
"""
SPELL = 0.886226925452758
BRIEFLY = {"budget": 50_000, "precision": 0.05, "workers": 1}

REPLACEMENT = """
param age = 1000, shape = 2.5, scale = 1000, cf = 5, cp = 1
unit u {
  modes running, swap
  fail: running -> swap after weibull(shape, scale)
  plan: running -> swap after deterministic(age)
  swap -> running
}
up when running
measure cost = cf*rate(fail) + cp*rate(plan)
"""


def text_with(measure, base=MARKOV, rate="l"):
    return f"{base.replace('RATE', rate)}measure m = {measure}\n"


def with_measure(measure, base=MARKOV, rate="l"):
    return sbm.parse(text_with(measure, base, rate))


def noted(study, *arguments, **options):
    """The result, and its notes as one text. Any other warning is an error."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.simplefilter("always", sbm.SbmWarning)
        found = study(*arguments, **options)
    return found, "\n".join(str(warning.message) for warning in caught)
