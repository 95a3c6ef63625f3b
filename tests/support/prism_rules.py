"""What PRISM demands of a model, checked on the exported text and with no code of sbm's.

Its symbolic engines check every valuation of the variables, reachable or not. So does this, in
floats as PRISM does. One rule is stricter than PRISM's: a comparison that reads no constant
must be between whole numbers.
"""

import operator
import re
from collections import Counter
from functools import cache
from typing import NamedTuple

import lark
import numpy as np

KEYWORDS = """
    A bool clock const ctmc C double dtmc E endinit endinvariant endmodule endobservables
    endrewards endsystem false formula filter func F global G init invariant I int label max
    maxmax maxmin mdp min minmax minmin module X nondeterministic observable observables of Pmax
    Pmaxmax Pmaxmin Pmin Pminmax Pminmin P pomdp popta probabilistic prob pta rate rewards Rmax
    Rmaxmax Rmaxmin Rmin Rminmax Rminmin R S stochastic system true U W
""".split()  # noqa: SIM905
BUILT_IN_LABEL = "deadlock"  # the other, "init", is a keyword
LARGEST_INT = 2**31 - 1
MOST_VALUATIONS = 3_000_000

GRAMMAR = r"""
start: KIND (constant | formula | module | label | rewards)*
constant: "const" "double" NAME ["=" expr] ";" | "const" "int" NAME "=" expr ";" -> steps
formula: "formula" NAME "=" expr ";"
module: "module" NAME variable* command* "endmodule"
variable: NAME ":" "[" INT ".." INT "]" "init" INT ";"
command: "[" [NAME] "]" expr "->" update ("+" update)* ";"
update: expr ":" ("true" | assignment ("&" assignment)*)
assignment: "(" NAME "'" "=" expr ")"
label: "label" "\"" NAME "\"" "=" expr ";"
rewards: "rewards" "\"" NAME "\"" item* "endrewards"
item: expr ":" expr ";"

?expr: any | any "?" any ":" expr -> choice
!?any: all | any "|" all -> binary
!?all: negation | all "&" negation -> binary
?negation: equality | "!" negation -> opposite
!?equality: order | equality ("=" | "!=") order -> binary
!?order: sum | order ("<" | "<=" | ">" | ">=") sum -> binary
!?sum: product | sum ("+" | "-") product -> binary
!?product: signed | product ("*" | "/") signed -> binary
?signed: atom | "-" signed -> minus
?atom: INT -> int | DOUBLE -> double | "true" -> true | "false" -> false | NAME -> name
    | NAME "(" expr ("," expr)* ")" -> call | "(" expr ")"

KIND: "ctmc" | "dtmc"
NAME: /[A-Za-z_][A-Za-z0-9_]*/
DOUBLE.2: /\d*\.\d+([eE][-+]?\d+)?|\d+[eE][-+]?\d+/
INT: /0|[1-9]\d*/
%ignore /\s+/
%ignore /\/\/[^\n]*\n/
"""
_LABEL = r'!?"\w+"'
_REWARD_PATH = rf"S|(I=|C<=)\w+|F {_LABEL}|F \({_LABEL} \| P<=0 \[ F {_LABEL} \]\)"
PROPERTY = re.compile(
    rf'"(?P<name>\w+)": (R\{{"(?P<reward>\w+)"\}}=\? \[ ({_REWARD_PATH}) \]'
    rf"|P=\? \[ F(<=\w+|\[\w+,\w+\]) {_LABEL} \]);"
)
COMPARISONS = {
    "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge,
    "=": operator.eq, "!=": operator.ne,
}  # fmt: skip
ARITHMETIC = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}
FUNCTIONS = {
    "min": np.minimum, "max": np.maximum, "pow": np.power, "floor": np.floor, "ceil": np.ceil,
    "log": lambda x, base: np.log(x) / np.log(base),
}  # fmt: skip


class Unsound(AssertionError):
    pass


class Typed(NamedTuple):
    type: str  # bool, int or double
    values: np.ndarray
    reads_constant: bool = False


def require(holds, rule):
    if not np.all(holds):
        raise Unsound(rule)


@cache
def parser():
    return lark.Lark(GRAMMAR, parser="lalr")


def check_export(path, constants=None):
    """`constants` gives values to those that the file leaves open, or replaces the file's."""
    program = check_program(path.read_bytes().decode("ascii"), constants)
    lines = path.with_suffix(".props").read_bytes().decode("ascii").splitlines()
    found = [PROPERTY.fullmatch(line) for line in lines if not line.startswith("//")]
    require(all(found), "a property cannot be read")
    for match in found:
        path = match.string[match.string.index("[") :]
        rewards, labels = (None, *program.names("rewards")), program.names("label")
        require(match["reward"] in rewards, "a property's reward does not exist")
        for label in re.findall(r'"(\w+)"', path):
            require(label in labels, "a property's label does not exist")
        for bound in re.findall(r"(?:[ICF]<?=|F\[|,)([A-Za-z_]\w*)", path):
            sort = "steps" if program.is_discrete else "constant"
            require(bound in program.names(sort), "a time bound is no constant of its type")
    require_free([match["name"] for match in found] + program.names("label") + [BUILT_IN_LABEL])


def check_program(text, constants=None):
    program = Program(parser().parse(text), constants or {})
    with np.errstate(all="ignore"):
        program.check()
    return program


def require_free(names):
    for name, uses in Counter(names).items():
        require(name not in KEYWORDS, f"'{name}' is a keyword")
        require(uses == 1, f"'{name}' is used twice")


class Program:
    def __init__(self, tree, given):
        self.tree, self.given = tree, given
        self.is_discrete = tree.children[0] == "dtmc"
        self.definitions = {
            part.children[0]: part for part in self.parts("constant") + self.parts("formula")
        }
        self.ranges = {}
        for variable in self.parts("variable"):
            name, *numbers = variable.children
            low, high, first = map(int, numbers)
            require(low < high <= LARGEST_INT and low <= first <= high, f"the range of {name}")
            self.ranges[name] = low, high

    def parts(self, kind):
        found = [part for part in self.tree.children[1:] if part.data == kind]
        for module in self.tree.children[1:]:
            if module.data == "module":
                found += [part for part in module.children[1:] if part.data == kind]
        return found

    def names(self, *kinds):
        return [part.children[0] for kind in kinds for part in self.parts(kind)]

    def check(self):
        actions = set(self.names("command")) - {None}
        require_free([*self.names("constant", "steps", "formula", "variable", "module"), *actions])
        require_free(self.names("rewards"))
        require_free([*self.names("label"), BUILT_IN_LABEL])
        for module in self.parts("module"):
            own = [part.children[0] for part in module.children[1:] if part.data == "variable"]
            for command in module.children[1 + len(own) :]:
                self.check_command(command, own)
        for steps in self.parts("steps"):
            Valuations(self).of_type(steps.children[1], "int")
        for label in self.parts("label"):
            Valuations(self).condition(label.children[1])
        for rewards in self.parts("rewards"):
            for item in rewards.children[1:]:
                everywhere = Valuations(self)
                guard, reward = item.children
                holds, earned = everywhere.condition(guard), everywhere.number(reward).values
                require(~holds | np.isfinite(earned), "a reward is not finite")
                require(~holds | (earned >= 0), "a reward is negative")

    def check_command(self, command, own):
        _, guard, *updates = command.children
        everywhere = Valuations(self)
        is_off = ~everywhere.condition(guard)
        whole = 0
        for update in updates:
            rate, *assignments = update.children
            rate = everywhere.number(rate).values
            require(is_off | np.isfinite(rate), "a rate is not finite")
            require(is_off | (rate >= 0), "a rate is negative")
            whole = whole + rate
            require_free([assignment.children[0] for assignment in assignments])
            for name, new in (assignment.children for assignment in assignments):
                require(name in own, "an update sets another module's variable")
                new, (low, high) = everywhere.number(new), self.ranges[name]
                require(new.type == "int", "an update is not a whole number")
                is_inside = (low <= new.values) & (new.values <= high)
                require(is_off | is_inside, "an update is out of range")
        require(is_off | (whole > 0), "rates sum to zero")
        if self.is_discrete:
            require(is_off | (abs(whole - 1) < 1e-9), "probabilities do not sum to 1")


class Valuations:
    """Evaluates at once in all valuations. Each variable that is read gets an axis of its own."""

    def __init__(self, program):
        self.program, self.known, self.axes, self.size = program, {}, 0, 1

    def condition(self, tree):
        return self.of_type(tree, "bool").values

    def number(self, tree):
        return self.of_type(tree, "int", "double")

    def of_type(self, tree, *types):
        found = getattr(self, f"_{tree.data}")(*tree.children)
        require(found.type in types, f"a {found.type} stands for a {types[-1]}")
        if found.type == "int":
            is_beyond = np.isfinite(found.values) & (abs(found.values) > LARGEST_INT)
            require(~is_beyond, "a whole number has more than 32 bits")
        return found

    def _int(self, text):
        return Typed("int", np.float64(text))

    def _double(self, text):
        return Typed("double", np.float64(text))

    def _true(self):
        return Typed("bool", np.True_)

    def _false(self):
        return Typed("bool", np.False_)

    def _name(self, name):
        if name not in self.known:
            self.known[name] = self._look_up(name)
        return self.known[name]

    def _look_up(self, name):
        program = self.program
        if name in program.ranges:
            low, high = program.ranges[name]
            values = np.arange(low, high + 1.0).reshape(-1, *[1] * self.axes)
            self.axes += 1
            self.size *= values.size
            assert self.size <= MOST_VALUATIONS, "too many valuations to go through"
            return Typed("int", values)
        require(name in program.definitions, f"'{name}' is not declared")
        definition = program.definitions[name]
        if definition.data == "formula":
            return self.of_type(definition.children[1], "bool", "int", "double")
        if name in program.given:
            return Typed("double", np.float64(program.given[name]), reads_constant=True)
        return Typed("double", self.number(definition.children[1]).values, reads_constant=True)

    def _opposite(self, tree):
        found = self.of_type(tree, "bool")
        return found._replace(values=~found.values)

    def _minus(self, tree):
        found = self.number(tree)
        return found._replace(values=-found.values)

    def _choice(self, test, *branches):
        then, otherwise = map(self.number, branches)
        test = self.of_type(test, "bool")
        result = computed(np.where(test.values, then.values, otherwise.values), [then, otherwise])
        return result._replace(reads_constant=result.reads_constant or test.reads_constant)

    def _binary(self, left, sign, right):
        if sign in ("&", "|"):
            join = operator.and_ if sign == "&" else operator.or_
            sides = self.of_type(left, "bool"), self.of_type(right, "bool")
            return computed(join(sides[0].values, sides[1].values), sides)._replace(type="bool")
        sides = self.number(left), self.number(right)
        if sign in ARITHMETIC:
            result = computed(ARITHMETIC[sign](sides[0].values, sides[1].values), sides)
            return result._replace(type="double") if sign == "/" else result
        both = computed(COMPARISONS[sign](sides[0].values, sides[1].values), sides)
        require(both.type == "int" or both.reads_constant, "a comparison is not in whole numbers")
        return both._replace(type="bool")

    def _call(self, function, *trees):
        args = [self.number(tree) for tree in trees]
        result = computed(FUNCTIONS[function](*(arg.values for arg in args)), args)
        if function == "pow" and result.type == "int":
            require(args[1].values >= 0, "a whole number has a negative power")
        kind = {"floor": "int", "ceil": "int", "log": "double"}.get(function, result.type)
        return result._replace(type=kind)


def computed(values, args):
    kind = "int" if all(arg.type == "int" for arg in args) else "double"
    return Typed(kind, values, any(arg.reads_constant for arg in args))
