"""Formulas, pasted back into their model."""

import sbm

from support import close


def pasted(text, formulas):
    lines = [f"let {name} = {formula}" for name, formula in formulas.steps]
    lines += [
        f"measure formula_of_{name} = {formula}" for name, formula in formulas.measures.items()
    ]
    return sbm.parse("\n".join([text, *lines]))


def assert_agree(text, formulas, values):
    result = pasted(text, formulas).set(values).solve()
    for name in formulas.measures:
        assert result[f"formula_of_{name}"] == close(result[name]), name
    return result


def transforms_at(text, formulas, value, values=None):
    model = pasted(f"{text}\nlet {formulas.variable} = {value}", formulas).set(values or {})
    return model.solve([f"formula_of_{name}" for name in formulas.measures])
