"""SymPy expressions as a straight line of simple operations, and their derivatives.

Each operation is a function or macro in templates/host/operations.h.jinja, and has its plain C in
templates/flight/navigator/statements.jinja. Equal ones are made once, and nothing here takes more
than linear time, so a large gravity field is no obstacle.
"""

import math
from collections.abc import Collection, Iterable
from functools import cache, reduce
from typing import Any, NamedTuple

import sympy

Term = str | float  # the name of a value, or a constant

FUNCTIONS = (
    *("sqrt", "exp", "log", "sin", "cos", "tan", "asin", "acos", "atan"),
    *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh", "erf", "floor"),
)
LARGEST_PRODUCT = 16  # whole and half powers up to this are products, which are faster than pow


class Statement(NamedTuple):
    name: str
    operation: str
    arguments: tuple[Term, ...]


class Program:
    """Statements in an order in which they can run. A condition is a value of 0 or 1."""

    def __init__(self, varying: Iterable[str]) -> None:
        """`varying` names the given values that differ among flights, which the time does not."""
        self.statements: dict[str, Statement] = {}
        self.varying = set(varying)
        self._names: dict[tuple[str, tuple[Term, ...]], str] = {}

    def apply(self, operation: str, *arguments: Term) -> str:
        if (name := self._names.get((operation, arguments))) is None:
            name = self._names[operation, arguments] = f"v{len(self._names)}"
            self.statements[name] = Statement(name, operation, arguments)
            if not self.varying.isdisjoint(arguments):
                self.varying.add(name)
        return name

    def add(self, *terms: Term) -> Term:
        constant, names = self._parted(terms, sum)
        parts = [constant, *names] if constant or not names else names
        return reduce(lambda a, b: self.apply("add", a, b), parts)

    def multiply(self, *terms: Term) -> Term:
        constant, names = self._parted(terms, math.prod)
        if not constant or not names:
            return constant
        first = self.statements.get(str(names[0]))
        if first and first.operation == "mul" and constant != 1:
            factor, rest = first.arguments
            if isinstance(factor, float):
                return self.multiply(constant * factor, rest, *names[1:])
        parts = names if constant == 1 else [constant, *names]
        return reduce(lambda a, b: self.apply("mul", a, b), parts)

    def subtract(self, a: Term, b: Term) -> Term:
        return self.add(a, self.multiply(-1.0, b))

    def power(self, base: Term, exponent: Term) -> Term:
        if isinstance(exponent, str) or (2 * exponent) % 1 or abs(exponent) > LARGEST_PRODUCT:
            return self.apply("pow", base, exponent)
        if exponent < 0:
            return self.apply("inverse", self.power(base, -exponent))
        roots = [self.apply("sqrt", base)] if exponent % 1 else []
        return self.multiply(*[base] * int(exponent), *roots)

    def translate(self, expression: sympy.Basic, known: dict[sympy.Basic, Term]) -> Term:
        """`known` gives the value of each symbol, and gains that of each part of the expression."""
        if expression not in known:
            known[expression] = self._translate(expression, known)
        return known[expression]

    def needed(self, results: Iterable[Term], given: Collection[str] = ()) -> list[Statement]:
        """The statements that `results` depend on, other than through `given`."""
        wanted, found = set(results), []
        for statement in reversed(self.statements.values()):
            if statement.name in wanted and statement.name not in given:
                wanted.update(statement.arguments)
                found.append(statement)
        return found[::-1]

    def slopes(self, results: list[Term], variable: str) -> list[Term]:
        """The derivative of each result, by the chain rule from the first statement to the last."""
        slope: dict[Term, Term] = {variable: 1.0}
        for statement in self.needed(results):
            inner = [slope.get(argument, 0.0) for argument in statement.arguments]
            if any(inner):
                slope[statement.name] = self._chained(statement, inner)
        return [slope.get(result, 0.0) for result in results]

    def _parted(self, terms: tuple[Term, ...], combine: Any) -> tuple[float, list[Term]]:
        """The constants combined, and the names with those first that all flights share."""
        constant = float(combine(term for term in terms if not isinstance(term, str)))
        names: list[Term] = [term for term in terms if isinstance(term, str)]
        return constant, sorted(names, key=self.varying.__contains__)

    def _chained(self, statement: Statement, inner: list[Term]) -> Term:
        name, operation, arguments = statement
        match operation:
            case "above" | "floor":
                return 0.0
            case "add":
                return self.add(*inner)
            case "pick":
                return self.apply("pick", arguments[0], *inner[1:])
            case "mul":
                return self.add(*map(self.multiply, reversed(arguments), inner))
            case "inverse":
                return self.multiply(-1.0, name, name, inner[0])
        symbols, partials = _partials(operation, len(arguments))
        known: dict[sympy.Basic, Term] = dict(zip(symbols, arguments, strict=True))
        pairs = zip(partials, inner, strict=True)
        return self.add(*(self.multiply(self.translate(a, known), b) for a, b in pairs if b))

    def _above(self, a: Term, b: Term = 0.0) -> Term:
        return self.apply("above", self.subtract(a, b))

    def _translate(self, expression: sympy.Basic, known: dict[sympy.Basic, Term]) -> Term:
        if expression.is_Boolean and not expression.args:
            return float(bool(expression))
        if not expression.args:
            return float(expression)
        kind, parts = type(expression).__name__, expression.args
        if kind == "Piecewise":
            pieces = [[self.translate(part, known) for part in piece] for piece in reversed(parts)]
            otherwise: Term = self.apply("sqrt", -1.0) if pieces[0][1] != 1 else pieces.pop(0)[0]
            return reduce(lambda rest, p: self.apply("pick", p[1], p[0], rest), pieces, otherwise)
        if kind == "Mul":  # a constant and a power are often common to several products
            parts = sorted(parts, key=lambda part: not part.is_Pow)
        return self._operate(kind, [self.translate(part, known) for part in parts])

    def _operate(self, kind: str, terms: list[Term]) -> Term:
        a, b = terms[0], terms[-1]
        match kind:
            case "Add":
                return self.add(*terms)
            case "Mul" | "And":
                return self.multiply(*terms)
            case "Pow":
                return self.power(a, b)
            case "Not":
                return self.subtract(1.0, a)
            case "Or":
                return self.subtract(1.0, self.multiply(*(self.subtract(1.0, c) for c in terms)))
            case "ITE":
                return self.apply("pick", *terms)
            case "Where":
                return self.apply("pick", self._above(a), *terms[1:])
            case "StrictGreaterThan" | "StrictLessThan":
                return self._above(a, b) if "Greater" in kind else self._above(b, a)
            case "GreaterThan" | "LessThan":
                return self.subtract(1.0, self._operate(f"Strict{kind}", [b, a]))
            case "Max":
                return reduce(lambda x, y: self.apply("pick", self._above(x, y), x, y), terms)
            case "Min":
                return reduce(lambda x, y: self.apply("pick", self._above(x, y), y, x), terms)
            case "Abs":
                return self.apply("pick", self._above(a), a, self.multiply(-1.0, a))
            case "sign":
                return self.subtract(self._above(a), self._above(0.0, a))
            case "Heaviside":
                at_zero = b if len(terms) > 1 else 0.5
                rest = self.apply("pick", self._above(0.0, a), 0.0, at_zero)
                return self.apply("pick", self._above(a), 1.0, rest)
        if kind not in (*FUNCTIONS, "atan2"):
            raise NotImplementedError(f"the simulator has no C for {kind}")
        return self.apply(kind, *terms)


@cache
def _partials(operation: str, count: int) -> tuple[list[sympy.Symbol], list[sympy.Expr]]:
    symbols = [sympy.Dummy() for _ in range(count)]
    value = getattr(sympy, "Pow" if operation == "pow" else operation)(*symbols)
    return symbols, [sympy.powsimp(value.diff(symbol)) for symbol in symbols]
