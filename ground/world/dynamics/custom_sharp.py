"""Where a user's equations change too suddenly for an integrator to notice in time.

A pulse such as exp(−(t/w)²) is below round-off a few widths away, so error control steps over it.
Its argument g is visible from any distance, though: log(1 + g²) has singularities at the pulse,
and an integrator that must also follow that *sentinel* shortens its steps there, and only there.
"""

import math
from functools import lru_cache

import sympy

from ground.world.dynamics.custom_trees import Where
from ground.world.dynamics.system import System

# Functions that tend to a constant exponentially fast, or whose reciprocals do.
_FLAT_TAILED = (sympy.exp, sympy.tanh, sympy.erf, sympy.cosh, sympy.sinh)
_STEEP_POWER = 6  # 1/(1 + (t/w)^n) is below round-off at 100 widths from this n on
_PEAKED_POWER = 20  # sin(t)^n is a train of pulses from about this n on
_GOLDEN = (5**0.5 - 1) / 2  # its multiples weigh the switches, so that no two cancel


@lru_cache(maxsize=32)
def sentinel(system: System) -> sympy.Expr | None:
    """A dimensionless term with a singularity or a jump at each sharp feature, or None."""
    if system.inputs or system.definitions:  # a built-in model, whose features are known
        return None
    terms = [sympy.log(1 + argument**2) for argument in _steep_arguments(system)]
    terms += [Where(g, 1 + (k * _GOLDEN) % 1, 0) for k, g in enumerate(switches(system), 1)]
    return sympy.Add(*terms) if terms else None


@lru_cache(maxsize=32)
def switches(system: System) -> tuple[sympy.Expr, ...]:
    """The terms at whose zeros the rates have a kink or a jump."""
    found = [term.args[0] for term in _parts(system, Where)]
    for power in _parts(system, sympy.Pow):  # as in sqrt(v**2)
        if _is_root(power):
            factors = sympy.Mul.make_args(power.base)
            found += [f.base for f in factors if f.is_Pow and f.exp.is_even and f.exp > 0]
    return _distinct(found)


def may_kink(system: System) -> bool:
    """Whether the rates have a function with a branch, which some paths may reach."""
    roots = any(map(_is_root, _parts(system, sympy.Pow)))
    return roots or bool(_parts(system, sympy.atan2, sympy.asin, sympy.acos, sympy.acosh))


def _steep_arguments(system: System) -> tuple[sympy.Expr, ...]:
    found = [term.args[0] for term in _parts(system, *_FLAT_TAILED)]
    for product in _parts(system, sympy.Mul):  # SymPy turns exp(a·t + 1.5) into 4.48·exp(a·t)
        number, rest = product.as_coeff_Mul()
        if rest.func is sympy.exp and float(number):
            found.append(rest.args[0] + math.log(abs(float(number))))
    for power in _parts(system, sympy.Pow):
        if not power.exp.is_number:
            found.append(power.exp)
        elif power.exp >= _PEAKED_POWER:
            found.append(power.exp * (1 - power.base**2))
        elif power.exp < 0 and power.base.is_Add:
            steep = (p for p in power.base.atoms(sympy.Pow) if p.exp.is_number)
            if any(p.exp >= _STEEP_POWER for p in steep) or power.exp <= -_STEEP_POWER / 2:
                found.append(sympy.log(power.base**2))
    return _distinct(found)


def _is_root(power: sympy.Pow) -> bool:
    return bool(power.exp.is_number and power.exp > 0 and power.exp % 1)


def _parts(system: System, *kinds: type) -> list[sympy.Expr]:
    return [part for rate in system.rates for part in rate.atoms(*kinds)]


def _distinct(terms: list[sympy.Expr]) -> tuple[sympy.Expr, ...]:
    """In a fixed order, so that the steps are the same in every run."""
    return tuple(sorted({t for t in terms if not t.is_number}, key=sympy.default_sort_key))
