"""Random conditions, numbers, branches and distributions for a model that is being made."""

from support.specs import Dist, Spec


class RandomValues:
    def __init__(self, rng, family):
        self.rng, self.family = rng, family
        self.spec = Spec(discrete=family == "discrete")
        self.modes, self.size_of, self.crew_of = [], {}, {}
        self.names_made = 0
        # Many clocks with memory would leave few models that have an exact solution.
        self.memory_left = 0 if family == "markov" else rng.choice([1, 1, 2, 3])

    def chance(self, probability):
        return self.rng.random() < probability

    def new_name(self, prefix):
        self.names_made += 1
        return f"{prefix}{self.names_made}"

    def crew_or_job(self):
        return self.rng.choice([*self.crew_of, *self.crew_of.values()])

    def count(self, crews=True):
        if crews and self.crew_of and self.chance(0.25):
            return f"{self.rng.choice(['busy', 'waiting'])}({self.crew_or_job()})"
        return self.rng.choice([*self.modes, *self.spec.lets])

    def condition(self, crews=True):
        if self.chance(0.2):
            shape = self.rng.choice(["({}) or ({})", "({}) and ({})", "not ({}) or ({})"])
            return shape.format(self.condition(crews), self.condition(crews))
        count = self.count(crews)
        tests = ["< 1", "== 0", ">= 1", "!= 1"]
        tests += ["< 2", "<= 1", "> 1"] * (self.size_of.get(count, 1) > 1)
        return f"{count} {self.rng.choice(tests)}"

    def guard(self, probability, crews=True):
        return self.condition(crews) if self.chance(probability) else None

    def policy(self):
        return self.rng.choice([None, "restart", "resume"])

    def number(self, prefix, values):
        value = self.rng.choice(values)
        known = [name for name in self.spec.params if name.startswith(prefix)]
        if self.chance(0.5):
            return value
        if len(known) >= 2:
            return self.rng.choice(known)
        name = self.new_name(prefix)
        self.spec.params[name] = value
        return name

    def positive(self, prefix="r"):
        """Params start with r if they may be set to 0, else with s."""
        return self.number(prefix, ["0.3", "0.5", "0.8", "1", "1.25", "2", "3"])

    def probability(self, prefix="p"):
        """Params start with p if they may be set to 0 or 1, else with q."""
        return self.number(prefix, ["0.1", "0.25", "0.4", "0.5", "0.7", "0.9"])

    def branches(self, target, modes, crews=True):
        rng = self.rng
        if len(modes) < 2 or self.chance(0.7):
            return [("else", target)]
        weight, other = self.probability(), rng.choice([m for m in modes if m != target])
        if self.chance(0.3):
            weight = rng.choice(
                [f"{weight}/(1 + {self.count(crews)})", f"if({self.condition(crews)}, {weight}, 1)"]
            )
        return rng.choice(
            [
                [(weight, target), ("else", other)],
                [(weight, target), (f"1 - {weight}", other)],
                [(f"{weight}/2", other), ("0.25", rng.choice(modes)), ("else", target)],
            ]
        )

    def dist(self, with_memory):
        if self.memory_left and self.chance(with_memory):
            self.memory_left -= 1
            kind, *arguments = self.call_with_memory()
        else:
            kind = "geometric" if self.spec.discrete else "exp"
            base = self.probability() if self.spec.discrete else self.positive()
            if self.chance(0.2):
                shapes = [f"{base}/(1 + {self.count()})", f"{base}*min(1, {self.count()})"]
                shapes.append(f"if({self.condition()}, {base}, 1)")
                return Dist(kind, (self.rng.choice(shapes),))
            arguments = [base]
        return Dist(kind, tuple(arguments), self.new_name("g") if self.chance(0.4) else None)

    def call_with_memory(self):
        rng = self.rng
        stages = rng.choice(["2", "2", "3"])
        if self.spec.discrete:
            if self.chance(0.5):
                return "deterministic", rng.choice(["1", "2", "3"])
            return "negative_binomial", stages, self.probability("q")
        scale = self.positive("s")
        calls = [
            ("erlang", stages, scale),
            ("hyperexp", rng.choice(["0.3", "0.6"]), scale, "1.5"),
            ("lindley", scale),
        ]
        if self.family == "general":
            calls += [
                ("gamma", rng.choice(["0.7", "2", "2.5"]), scale),
                ("weibull", rng.choice(["0.8", "1.5", "3"]), scale),
                ("rayleigh", scale),
                ("lognormal", rng.choice(["-0.5", "0.2"]), f"{scale}/4"),
                ("lognormal", f"mean = {scale}", "sd = 0.4"),
                ("deterministic", scale),
                ("deterministic", "1"),
                ("uniform", rng.choice(["0", "0.2"]), f"0.2 + {scale}"),
                ("inverse_gaussian", scale, "2"),
            ]
        return rng.choice(calls)


class AwkwardValues(RandomValues):
    """Conditions and rates on which floats and exact numbers differ."""

    def condition(self, crews=True):
        rng, a, b = self.rng, self.count(crews), self.count(crews)
        left, right = rng.choice(
            [
                (f"{a}*0.1 + 0.2", "0.3"),
                (f"{a}*0.1 + {b}*0.7", "0.8"),
                (f"({a} + 2)/49*49", f"{b} + 1"),
                (f"{a}/(1 + {b})", "1/3"),
                (f"if({a}, {b}/{a}, 0.1)*3", "0.3"),
                (f"floor(({a} + 9)*0.1*0.7*10)", "7"),
                (f"ceil(({a} + 2)*0.1/0.3)", "1"),
                (f"1e17 + {a}", f"1e17 + {b}"),
                (f"{a} + 1e-20*{b}", "1"),
                (f"2e9*{a} + 2e9*{b}", "2e9 + 1"),
                (f"sqrt({a}*0.01)", "0.1"),
                (f"exp({a}*1e-18)", f"1 + {b}*1e-30"),
                (f"0.1^{a}*10^{b}", "1"),
                (f"abs({a}*0.1 - 0.3)^2", "min(0.04, 0.2)"),
                (f"1/({a} - 1.5)", f"{b} - 3"),
            ]
        )
        return f"{left} {rng.choice(['<', '<=', '==', '!=', '>=', '>'])} {right}"

    def dist(self, with_memory):
        dist = super().dist(with_memory)
        if dist.kind not in ("exp", "geometric") or self.chance(0.7):
            return dist
        tenth, a = self.new_name("q"), self.count()
        self.spec.params[tenth] = "0.1"
        shapes = [
            f"0.3 - 0.1*min(3, {a} + 2)",
            f"{tenth}*min(3, {a} + 2) - 0.2",
            f"0.3 - {tenth}*min(3, {a} + 1)",
            f"if({tenth}*({a} + 2) <= 0.3, 0.5, 0.25)",
            f"0.9/floor({a} + 0.3/{tenth})",
            f"sqrt(0.3 - 0.1*min(3, {a} + 2))",
            f"{tenth}*3 - 0.3",
        ]
        return Dist(dist.kind, (self.rng.choice(shapes),))

    def probability(self, prefix="p"):
        if prefix == "p" and self.chance(0.2):
            return self.number(prefix, ["0", "1"])
        return super().probability(prefix)

    def positive(self, prefix="r"):
        if prefix == "r" and self.chance(0.15):
            return self.number(prefix, ["0"])
        return super().positive(prefix)
