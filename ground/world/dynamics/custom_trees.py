"""SymPy expressions stored as trees of numbers, variable names and a fixed set of operations.

Rebuilding a tree only calls those operations, so a design file can hold equations but no code.
"""

import math
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import sympy
from sympy.core.function import AppliedUndef

from ground.errors import InputError

MAX_TERMS = 50_000
MAX_DEPTH = 40  # SymPy recurses through an expression, many calls to a level
_LARGEST_OFFSET = 200  # three factors of exp(200) still fit a float
_TOO_LARGE = f"have more than {MAX_TERMS:,} terms or {MAX_DEPTH} levels; simplify them"

Tree = Any  # a number, a variable's name, or a list of an operation and its operands


class Where(sympy.Function):
    """Where(g, a, b) is a if g > 0, and otherwise b. Every kink and jump is written with it."""

    nargs = 3

    @classmethod
    def eval(cls, switch: sympy.Expr, above: sympy.Expr, below: sympy.Expr) -> sympy.Expr | None:
        if switch.is_Number:
            return above if switch > 0 else below
        return above if above == below else None

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
        switch, above, below = self.args
        return Where(switch, above.diff(symbol), below.diff(symbol))

    def _ccode(self, printer: Any) -> str:
        return "(({}) > 0 ? ({}) : ({}))".format(*map(printer._print, self.args))

    def _pythoncode(self, printer: Any) -> str:
        return "(({1}) if ({0}) > 0 else ({2}))".format(*map(printer._print, self.args))

    def _numpycode(self, printer: Any) -> str:
        where = printer._module_format("numpy.where")
        return "{}(({}) > 0, {}, {})".format(where, *map(printer._print, self.args))


_UNARY = "exp log sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh erf"
_OPERATIONS = {"add": sympy.Add, "mul": sympy.Mul, "pow": sympy.Pow, "atan2": sympy.atan2}
_OPERATIONS |= {"where": Where} | {name: getattr(sympy, name) for name in _UNARY.split()}
_OPERANDS = {"pow": 2, "atan2": 2, "where": 3}
_NAMES = {operation: name for name, operation in _OPERATIONS.items()}
# Functions that are stored in terms of others.
_REWRITTEN: dict[Any, Any] = {
    sympy.sec: lambda x: 1 / sympy.cos(x),
    sympy.csc: lambda x: 1 / sympy.sin(x),
    sympy.cot: lambda x: sympy.cos(x) / sympy.sin(x),
    sympy.sech: lambda x: 1 / sympy.cosh(x),
    sympy.csch: lambda x: 1 / sympy.sinh(x),
    sympy.coth: lambda x: 1 / sympy.tanh(x),
    sympy.asec: lambda x: sympy.acos(1 / x),
    sympy.acsc: lambda x: sympy.asin(1 / x),
    sympy.acot: lambda x: sympy.atan(1 / x),
    sympy.erfc: lambda x: 1 - sympy.erf(x),
    sympy.sinc: lambda x: Where(abs(x), sympy.sin(x) / x, 1),
    sympy.Abs: lambda x: Where(x, x, -x),
    sympy.sign: lambda x: Where(x, 1, Where(-x, -1, 0)),
    sympy.Heaviside: lambda x, at_zero=0.5: Where(x, 1, Where(-x, 0, at_zero)),
    sympy.Max: lambda *terms: _extreme(terms, 1),
    sympy.Min: lambda *terms: _extreme(terms, -1),
    sympy.Mod: lambda x, period: period * _fraction(x / period),
    sympy.frac: lambda x: _fraction(x),
    sympy.Piecewise: lambda *pieces: _pieces(pieces),
    sympy.UnevaluatedExpr: lambda x: x,
}


def variable_name(term: Any) -> str | None:
    """The name of anything that SymPy's users take as a variable, such as x, x(t) or X[0]."""
    if isinstance(term, sympy.Derivative) and isinstance(term.expr, AppliedUndef):
        return f"{term.expr.name}_{'d' * term.derivative_count}ot"
    if isinstance(term, sympy.Symbol | AppliedUndef):
        return str(term.name)
    entry = sympy.Indexed | sympy.matrices.expressions.matexpr.MatrixElement
    return str(term).replace(" ", "") if isinstance(term, entry) else None


def to_tree(term: Any, stored_name: Callable[[Any], Tree] = variable_name) -> Tree:
    """The tree of an expression or a number. `stored_name` gives that of each variable."""
    if isinstance(term, sympy.MatrixBase) and term.shape == (1, 1):  # as from a.T * b
        term = term[0]
    if isinstance(term, bool) or not isinstance(term, int | float | np.number | sympy.Expr):
        raise InputError(f"is a {type(term).__name__}; build it from SymPy symbols")
    try:
        if isinstance(term, sympy.Expr):
            term = _real(term)
        tree = _tree(term, stored_name)
    except RecursionError:
        raise InputError(f"has parts that {_TOO_LARGE}") from None
    branches = [tree]
    for count, branch in enumerate(branches):  # Abs and Max repeat their operands
        branches += branch[1:] if isinstance(branch, list) else []
        if count > MAX_TERMS:
            raise InputError(f"has parts that {_TOO_LARGE}")
    return tree


def from_tree(
    tree: Tree, known: Mapping[str, sympy.Symbol], budget: Iterator[int], depth: int = 0
) -> sympy.Expr:
    """The expression of a tree, each of whose terms takes one item of `budget`."""
    if next(budget, None) is None or depth > MAX_DEPTH:
        raise InputError(_TOO_LARGE)
    if type(tree) in (int, float) and abs(tree) <= sys.float_info.max:
        tree = float(tree)
        # Small whole numbers stay exact, so that x**2 is a product and holds for negative x.
        return sympy.Integer(tree) if tree.is_integer() and abs(tree) <= 16 else sympy.Float(tree)
    if isinstance(tree, str) and tree in known:
        return known[tree]
    if isinstance(tree, list) and len(tree) > 1 and str(tree[0]) in _OPERATIONS:
        operands = [from_tree(branch, known, budget, depth + 1) for branch in tree[1:]]
        # Constants are folded when a tree is made; folding one here could take for ever.
        if tree[0] in ("add", "mul") or (
            len(operands) == _OPERANDS.get(tree[0], 1)
            and not all(operand.is_number for operand in operands)
        ):
            return _OPERATIONS[tree[0]](*operands, evaluate=False)
    raise InputError("are not stored equations; give them in Python, with sigmasteer.equations")


def _real(term: sympy.Expr) -> sympy.Expr:
    """With pending operations done, and without what SymPy adds in case a symbol is complex."""
    pending = term.atoms(sympy.Derivative, sympy.Sum, sympy.Product, sympy.Subs, sympy.Integral)
    if any(variable_name(part) is None for part in pending):
        term = term.doit()
    if term.has(sympy.re, sympy.im, sympy.conjugate):
        term = term.replace(sympy.im, lambda _: sympy.S.Zero)
        term = term.replace(sympy.re, lambda x: x).replace(sympy.conjugate, lambda x: x)
    return term


def _tree(term: Any, stored_name: Callable[[Any], Tree]) -> Tree:
    if not isinstance(term, sympy.Basic) or term.is_number:
        size: Any = abs(term)
        real = getattr(term, "is_real", not isinstance(term, np.complexfloating))
        if not (real and size <= sys.float_info.max) or (size and not float(size)):
            raise InputError(
                "holds a constant that is not finite and real, or is too small; check it"
            )
        return float(term)
    if variable_name(term):
        return stored_name(term)
    if term.is_Pow and term.base.func is sympy.Abs and term.exp.is_Number and not term.exp % 2:
        return ["pow", _tree(term.base.args[0], stored_name), float(term.exp)]  # as from norm()
    if (steep := _steep_exponential(term)) is not None:
        exponent, rest = steep
        power = ["pow", 2.0, _tree(exponent / math.log(2), stored_name)]
        return ["mul", power, _tree(rest, stored_name)]
    if term.func in _REWRITTEN:
        return _tree(_REWRITTEN[term.func](*term.args), stored_name)
    if hasattr(term, "scale_factor"):
        raise InputError(f"holds the unit {term}; write numbers, and name their units in `units`")
    if term.func not in _NAMES:
        raise InputError(
            f"holds {term.func.__name__}, which is not supported; use arithmetic, powers, atan2, "
            f"Abs, sign, Max, Min, Heaviside, Piecewise, Mod or {_UNARY}"
        )
    return [_NAMES[term.func], *(_tree(operand, stored_name) for operand in term.args)]


def _steep_exponential(term: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr] | None:
    """The g and r of a term r·exp(g), if the constant in g is too large to stand apart.

    SymPy keeps turning exp(2000·(t − 1.5)) into 1e-1303·exp(2000·t), of which no float holds either
    factor. It leaves a power of two alone.
    """
    number, product = term.as_coeff_Mul()
    factors = sympy.Mul.make_args(product)
    if not (exponents := [factor.args[0] for factor in factors if factor.func is sympy.exp]):
        return None
    exponent = sympy.Add(*exponents, sympy.log(abs(number)).evalf(30))
    offset = exponent.as_coeff_Add()[0]
    if not offset.is_finite or abs(offset) < _LARGEST_OFFSET:
        return None
    others = (factor for factor in factors if factor.func is not sympy.exp)
    return exponent, sympy.Mul(sympy.sign(number), *others)


def _extreme(terms: Sequence[sympy.Expr], side: int) -> sympy.Expr:
    """The largest of the terms, or with a `side` of −1 the smallest."""
    if len(terms) == 1:
        return terms[0]
    half = len(terms) // 2
    first, second = _extreme(terms[:half], side), _extreme(terms[half:], side)
    return Where(side * (first - second), first, second)


def _fraction(term: sympy.Expr) -> sympy.Expr:
    """What is left above the next lower whole number."""
    sine, cosine = sympy.sin(math.tau * term), sympy.cos(math.tau * term)
    turns = sympy.atan2(sine, cosine, evaluate=False) / math.tau
    return Where(-sine, turns + 1, turns)


def _pieces(pieces: Sequence[Any]) -> sympy.Expr:
    *earlier, (term, last) = pieces
    if last is not sympy.true and not _covers_all(sympy.Or(*(case for _, case in pieces))):
        raise InputError("holds a Piecewise that may have no value; end it with (value, True)")
    for value, case in reversed(earlier):
        term = _choice(case, value, term)
    return term


def _covers_all(case: Any) -> bool:
    try:
        return bool(sympy.Reals.is_subset(case.as_set()))
    except (NotImplementedError, TypeError, ValueError):
        return False


def _choice(case: Any, yes: Any, no: Any) -> sympy.Expr:
    """`yes` where a condition holds, and otherwise `no`."""
    if isinstance(case, sympy.StrictGreaterThan | sympy.StrictLessThan):
        return Where(case.gts - case.lts, yes, no)
    if isinstance(case, sympy.GreaterThan | sympy.LessThan):
        return Where(case.lts - case.gts, no, yes)
    if isinstance(case, sympy.Eq | sympy.Ne):
        differs, equal = (no, yes) if isinstance(case, sympy.Eq) else (yes, no)
        return Where(abs(case.lhs - case.rhs), differs, equal)
    if isinstance(case, sympy.And | sympy.Or):
        combined = sympy.Mul if isinstance(case, sympy.And) else sympy.Add
        return Where(combined(*(_choice(part, 1, 0) for part in case.args)), yes, no)
    if isinstance(case, sympy.Not):
        return _choice(case.args[0], no, yes)
    if isinstance(case, sympy.ITE | sympy.Xor):
        return _choice(case.to_nnf(), yes, no)
    raise InputError("holds a condition that is not supported; compare terms, as in x > 0")
