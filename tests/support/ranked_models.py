"""Small plants whose importance and cut sets are known in closed form."""

import sbm

# A member is down with the chance q in the long run, and q(1 - exp(-t)) at the time t.
PART = """
kind Part(q) {
  modes ok, failed
  ok -> failed after exp(q)
  failed -> ok after exp(1 - q)
  up when ok
}
"""
BRIDGE = "a and (c or e and d) or b and (d or e and c)"
BRIDGE_CHANCES = {"a": 0.1, "b": 0.2, "c": 0.3, "d": 0.15, "e": 0.25}

# In the long run 0, 1 and 2 pumps are down in the proportions 1 : 0.2 : 0.04.
STANDBY = """
crew fitter
unit pump[2] {
  modes standby, operating, failed
  standby -> operating when operating < 1
  operating -> failed after exp(0.1)
  failed -> standby after exp(0.5) by fitter
  up when not failed
}
"""

# Failures stay hidden until the test. They are so rare that their chance grows linearly.
TESTED = """
event test every 1
kind Tested(rate) {
  modes ok, failed
  ok -> failed after exp(rate)
  failed -> ok on test
  up when ok
}
"""


def plant_text(chances, up, more=""):
    units = "".join(f"unit {name} = Part({q})\n" for name, q in chances.items())
    return f"{PART}{more}\n{units}up when {up}\n"


def plant(chances, up, more=""):
    return sbm.parse(plant_text(chances, up, more))


def bridge_is_down(a, b, c, d, e):
    """From the chances that its members are down, by the two cases of the middle one."""

    def either(one, other):
        return one + other - one * other

    return (1 - e) * either(a * b, c * d) + e * either(a, c) * either(b, d)
