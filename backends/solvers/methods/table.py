"""The methods, in order of preference. A question goes to the first that applies to it."""

from sbm.backends.solvers.methods.ageing.method import Ageing
from sbm.backends.solvers.methods.calendar.method import AgeingOnCalendars, OnCalendars
from sbm.backends.solvers.methods.markov.method import Markov
from sbm.backends.solvers.methods.nested.method import Nested
from sbm.backends.solvers.methods.nested_curves.method import NestedOverTime
from sbm.backends.solvers.methods.parts.method import Parts
from sbm.backends.solvers.methods.phases.method import Phased
from sbm.backends.solvers.methods.regenerative.method import Regenerative
from sbm.backends.solvers.methods.simulation.method import Simulation
from sbm.backends.solvers.methods.staged.method import Staged
from sbm.backends.solvers.methods.trimmed.method import Trimmed
from sbm.backends.solvers.questions.method import Method

# The exact ones come first: a simulation takes their values as known.
METHODS: list[type[Method]] = [
    Parts,
    Markov,
    Regenerative,
    Phased,
    Trimmed,
    Staged,
    Nested,
    NestedOverTime,
    OnCalendars,
    Ageing,
    AgeingOnCalendars,
    Simulation,
]
