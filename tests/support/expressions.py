"""Expressions on their own, read and evaluated as in a model."""

import mpmath

import sbm
from sbm.dsl.expressions.evaluation import Evaluator

SKELETON = """
unit pump {
  modes ok, failed
  ok -> failed after exp(1)
  failed -> ok after exp(3)
}
up when ok
"""
mp = mpmath.mp.clone()
mp.dps = 70


def with_lines(lines):
    return sbm.parse(f"{SKELETON}{lines}\n")


def expr_of(text, lines=""):
    recipe = with_lines(f"{lines}\nmeasure m = {text}")._recipe
    return recipe.build().measures["m"].expr


def value_of(text):
    return Evaluator(in_measure=True)(expr_of(text))


def relative_error(value, expected):
    return abs(mp.mpf(value.numerator) / value.denominator / expected - 1)
