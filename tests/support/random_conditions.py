"""Random conditions, values and measures that read several units of a plant."""


class RandomConditions:
    def __init__(self, rng, spec):
        self.rng, self.spec = rng, spec
        self.earlier = []  # conditions that later ones may share, as the gates of a fault tree do

    def chance(self, probability):
        return self.rng.random() < probability

    def jobs(self):
        units = self.spec.units
        return [f"{unit.name}.{t.source}" for unit in units for t in unit.transitions if t.crew]

    def count(self, unit=None):
        rng = self.rng
        if unit is None and self.jobs() and self.chance(0.1):
            crews = [crew.name for crew in self.spec.crews]
            return f"{rng.choice(['busy', 'waiting'])}({rng.choice(self.jobs() + crews)})"
        unit = unit or rng.choice(self.spec.units)
        if unit.up and self.chance(0.5):
            return unit.name
        return f"{unit.name}.{rng.choice(unit.modes)}"

    def works(self, unit):
        """That enough of its members do."""
        working = unit.name if unit.up else f"{unit.name}.ok"
        needed = self.rng.randint(1, max(1, unit.size))
        return working if needed == 1 and self.chance(0.5) else f"({working} >= {needed})"

    def block_diagram(self, units):
        """In series, in parallel and k out of n."""
        rng = self.rng
        if len(units) == 1:
            return self.works(units[0])
        if len(units) > 2 and self.chance(0.3):
            votes = " + ".join(map(self.works, units))
            return f"({votes} >= {rng.randint(1, len(units))})"
        cut = rng.randrange(1, len(units))
        left, right = self.block_diagram(units[:cut]), self.block_diagram(units[cut:])
        return f"({left} {rng.choice(['and', 'or', 'or'])} {right})"

    def weighted_sum(self):
        rng = self.rng
        weights = ["1", "1", "2", "3", "0.1", "0.2", "2.5", "(-1)", "1/3"]
        return " + ".join(f"{rng.choice(weights)}*{self.count()}" for _ in range(rng.randint(2, 5)))

    def value(self, depth=2):
        if depth == 0:
            return self.rng.choice([self.count, self.count, self.weighted_sum])()
        a, b = self.value(depth - 1), self.value(self.rng.randrange(depth))
        return self.rng.choice(
            [
                self.weighted_sum(),
                f"({a}) - ({b})",
                f"({a})*({b})",
                f"({a})^2",
                f"min({a}, {b})",
                f"max(0, 2 - ({a}))",
                f"abs({a} - ({b}))",
                f"floor(({a})/2)",
                f"sqrt(abs({a}))",
                f"2*({self.condition(depth - 1)}) + {b}",
                f"({a})/(1 + {self.count()})",
                f"if({self.condition(depth - 1)}, {a}, {b})",
                self.guarded_ratio(a),
            ]
        )

    def guarded_ratio(self, value):
        divisor = self.count()
        return f"if({divisor} > 0, ({value})/{divisor}, 0)"

    def condition(self, depth=2):
        if not self.earlier or self.chance(0.8):
            self.earlier.append(self.new_condition(depth))
            return self.earlier[-1]
        return self.rng.choice(self.earlier[-4:])

    def new_condition(self, depth):
        rng = self.rng
        comparison = rng.choice(["<", "<=", "==", "!=", ">=", ">=", ">"])
        shape = rng.choice(["count", "sum", "diagram", *["value", "logic", "logic"][: 3 * depth]])
        if shape == "count":
            return f"{self.count()} {comparison} 1"
        if shape == "sum":
            return f"{self.weighted_sum()} {comparison} {rng.choice(['0.3', '1', '2', '3'])}"
        if shape == "diagram":  # in which a unit may stand several times
            return self.block_diagram(rng.choices(self.spec.units, k=rng.randint(2, 6)))
        if shape == "value":
            return f"{self.value(depth - 1)} {comparison} {rng.choice(['1', self.count()])}"
        joined = rng.choice(["({}) or ({})", "({}) and ({})", "not ({}) or ({})", "({}) != ({})"])
        return joined.format(self.condition(depth - 1), self.condition(depth - 1))

    def fault_tree(self, gates):
        """Each gate draws on a few of the events and gates before it."""
        rng, nodes = self.rng, [self.works(unit) for unit in self.spec.units]
        for _ in range(gates):
            inputs = rng.sample(nodes, min(len(nodes), rng.randint(2, 4)))
            inputs = [f"(not {node})" if self.chance(0.15) else node for node in inputs]
            votes = f"{' + '.join(inputs)} >= 2"
            nodes.append(f"({rng.choice([' and '.join(inputs), ' or '.join(inputs), votes])})")
            if self.chance(0.5):  # it serves this gate alone, which may make a module
                nodes.remove(rng.choice([node for node in nodes[:-1] if node in nodes[-1]]))
        return nodes[-1]

    def up(self):
        units = self.rng.sample(self.spec.units, len(self.spec.units))
        if self.chance(0.3):
            return self.condition()
        return self.block_diagram(units + self.rng.choices(units, k=self.rng.choice([0, 0, 2])))

    def measures(self):
        rng, spec = self.rng, self.spec
        unit = rng.choice(spec.units)
        arrow = rng.choice(unit.transitions)
        _, target = rng.choice(arrow.branches)
        measures = {
            "share": f"prob({self.condition()})",
            "top_event": f"{rng.choice(['prob', 'entries'])}({self.fault_tree(rng.randint(2, 7))})",
            "none_works": f"prob({' and '.join(f'{u.name}.ok == 0' for u in spec.units)})",
            "level": f"mean({self.value()})",
            "turns": f"entries({self.condition()})",
            "passage": f"time_to({self.condition(1)})",
            "moves": f"rate({unit.name}.{arrow.source} -> {target})",
            "repairs": f"rate({rng.choice(spec.units).name}.repair)",
        }
        if spec.events:
            measures["events"] = f"rate({rng.choice(spec.events).name})"
        if self.jobs():
            crew = rng.choice(spec.crews).name
            measures["served"] = f"busy({rng.choice([crew, *self.jobs()])})"
            measures["queued"] = f"waiting({rng.choice([crew, *self.jobs()])})"
            measures["calls"] = f"visits({crew})"
        return measures
