"""Small random models whose clocks overlap, as `.sbm` text.

The laws are "phase" (of phase type, so that the chain of phases gives the truth) or "general".
"""

import random

SHAPES = ("together", "pauses", "calendar", "pair")


def overlapping_model(seed, shape, laws):
    """Clocks start "together", make "pauses", keep to a "calendar", or age in a "pair" of units."""
    writer = _Writer(random.Random(f"{shape} {seed}"), laws)
    return "\n".join(getattr(writer, shape)()) + "\n"


class _Writer:
    def __init__(self, rng, laws):
        self.rng, self.laws = rng, laws

    def chance(self, probability):
        return self.rng.random() < probability

    def exp(self):
        return f"exp({self.rng.choice([0.05, 0.2, 0.5, 1, 3])})"

    def fixed(self):
        return f"deterministic({self.rng.choice([0.25, 0.5, 1, 1.5, 2, 3])})"

    def law(self):
        rng = self.rng
        scale = rng.choice([0.3, 0.5, 1, 2, 4])
        if self.laws == "phase":
            stages = rng.choice([2, 2, 3])
            return rng.choice(
                [f"erlang({stages}, {scale})", f"hyperexp(0.3, {scale}, 1.5)", f"lindley({scale})"]
            )
        return rng.choice(
            [
                f"weibull({rng.choice([0.6, 1.5, 3])}, {scale})",
                f"lognormal(mean = {scale}, sd = 0.6)",
                f"gamma({rng.choice([0.7, 2.5])}, {scale})",
                f"uniform({rng.choice([0, 0.25])}, {scale} + 0.5)",
                f"inverse_gaussian({scale}, 2)",
                self.fixed(),
                self.fixed(),
            ]
        )

    def any_law(self):
        return self.law() if self.chance(0.6) else self.exp()

    def target(self, modes):
        first, second = self.rng.choice(modes), self.rng.choice(modes)
        return f"{{ 0.3: {first}, else: {second} }}" if self.chance(0.3) else first

    def measures(self, modes):
        first, second = self.rng.sample(modes, 2)
        return [
            f"measure share = prob({first}), level = mean({first} - 2*{second})",
            f"measure turns = entries({second}), passage = time_to({first})",
        ]

    def together(self):
        """A diagram: each mode has some of the named clocks, and a hub starts them afresh."""
        rng = self.rng
        laws = {f"c{i}": self.law() for i in range(rng.choice([2, 2, 3, 4]))}
        clocks = {"m0": set(laws)}
        for index in range(1, rng.choice([4, 5, 6, 7])):
            clocks[f"m{index}"] = set(rng.sample(sorted(laws), rng.randint(1, len(laws))))
        lines = ["unit u {", f"modes {', '.join(clocks)}, hub", "hub -> m0 after exp(1)"]

        def within(left):
            return [mode for mode, own in clocks.items() if own <= left or not own & left] * 3

        for mode, own in clocks.items():
            for name in sorted(own):
                target = self.target([*within(own - {name}), "hub"])
                lines.append(f"{name}: {mode} -> {target} after {laws[name]}")
            for _ in range(rng.choice([0, 1, 1, 2])):
                lines.append(f"{mode} -> {self.target([*within(own), 'hub'])} after {self.exp()}")
        lines += ["}", f"up when not {rng.choice(list(clocks)[1:])}", "measure fired = rate(c0)"]
        return lines + self.measures([*clocks, "hub"])

    def pauses(self):
        """Units in order of priority, with repairs that race a limit, and call-outs."""
        rng = self.rng
        names = ["a", "b", "c"][: rng.choice([1, 2, 2, 3])]
        ranks = " > ".join(f"{name}_down" for name in names)
        lines = [f"crew fitter priority {ranks} preemptive"]
        for name in names:
            policy = "resume" if self.chance(0.8) else "restart"
            ok, down, job = f"{name}_ok", f"{name}_down", f"by fitter when here {policy}"
            lines += [f"unit {name}[{rng.choice([1, 1, 1, 2])}] {{", f"modes {ok}, {down}"]
            lines.append(f"{ok} -> {down} after {self.exp()}")
            lines.append(f"{down} -> {self.target([ok, ok, ok, down])} after {self.law()} {job}")
            if self.chance(0.25):
                lines.append(f"{down} -> {ok} after {self.law()} {job}")
            if self.chance(0.2):
                lines.append(f"{down} -> {ok} after {self.exp()}")
            lines.append("}")
        lines += ["unit whereabouts {", "modes here, away, gone"]
        if len(names) == 1 or self.chance(0.5):
            lines.append(f"here -> away after {self.exp()}")
            back = "{ 0.1: gone, else: here }" if self.chance(0.2) else "here"
            lines.append(f"away -> {back} after {self.any_law()}")
        lines += ["}", f"up when {' or '.join(f'{name}_ok' for name in names)}"]
        lines.append("measure served = busy(fitter), mended = rate(a_down -> a_ok)")
        return lines + self.measures([f"{name}_{m}" for name in names for m in ("ok", "down")])

    def calendar(self):
        """Hidden failures, a periodic test, and fixed times that follow it."""
        rng = self.rng
        crew = rng.choice(["", " by fitter"])
        lines = [f"event test after deterministic({rng.choice([2, 3, 4])})", "crew fitter"]
        lines += [f"unit channel[{rng.choice([1, 2, 2])}] {{", "modes ok, hidden, found, repair"]
        lines.append(f"ok -> hidden after {self.exp()}")
        lines.append(f"hidden -> {self.target(['found', 'repair'])} on test")
        lines.append(f"found -> repair after {self.fixed()}")
        lines.append(f"repair -> {self.target(['ok', 'ok', 'hidden'])} after {self.fixed()}{crew}")
        if self.chance(0.4):
            lines.append(f"repair -> ok after uniform(0.25, {rng.choice([1, 2.5])})")
        if self.chance(0.3):
            lines.append(f"repair -> hidden after {self.exp()}")
        lines += ["}", "up when ok >= 1", "measure tests = rate(test)"]
        return lines + self.measures(["ok", "hidden", "repair"])

    def pair(self):
        """Two units that age, with a crew for each or one that they share."""
        rng = self.rng
        order = rng.choice(
            ["", " priority a_down > b_down", " priority a_down > b_down preemptive"]
        )
        lines = [f"crew fitter[{rng.choice([1, 1, 2])}]{order}"]
        for name, other in ("ab", "ba"):
            ok, down = f"{name}_ok", f"{name}_down"
            idle = f" when {other}_ok" if self.chance(0.2) else ""
            policies = [rng.choice(["resume", "restart"]) for _ in range(2)]
            lines += [f"unit {name} {{", f"modes {ok}, {down}"]
            lines.append(f"{ok} -> {down} after {self.law()}{idle} {policies[0]}")
            lines += [f"{down} -> {ok} after {self.any_law()} by fitter {policies[1]}", "}"]
        lines += ["up when a_ok or b_ok", "measure served = busy(fitter)"]
        return lines + self.measures(["a_ok", "a_down", "b_ok", "b_down"])
