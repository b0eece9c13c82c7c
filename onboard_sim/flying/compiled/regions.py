"""Regions that a flight is watched for entering at any time, and not only at the nodes."""

from dataclasses import dataclass

import numpy as np
import sympy

from codegen.equations.program import Program, Term
from ground.goals.limits.base import ChanceLimit
from ground.goals.outputs.evaluation import Outputs
from ground.points.arrays import FloatArray
from ground.world.dynamics.system import TIME
from onboard_sim.flying.compiled.inputs import Inputs

# What depends on the time alone, such as the reference, may move a face by so much.
SHARE_OF_RADIUS = 1e-4  # of a sphere
SHARE_OF_SIGMA = 3e-3  # of the depth's least sigma, for any other face
COARSEST = 1e-6  # of a vector's length, however little the depth depends on it
UNDEFINED = 1e100  # the depth where an output has no value


@dataclass(frozen=True)
class Region:
    """What lies beyond one face of a limit."""

    limit: ChanceLimit
    face: int
    accuracy: float  # that is needed of the outputs' signals, as a share of each vector's length
    roughness: float  # the root of the spectral density of white noise on the depth

    @property
    def outputs(self) -> Outputs:
        assert self.limit.outputs is not None
        return self.limit.outputs

    def values(self, program: Program, inputs: Inputs) -> list[Term]:
        """The outputs, with each angle on the branch that its formula gives."""
        outputs = self.outputs
        if (system := outputs.system) is None:
            return [f"x{axis}" for axis in outputs.axes or ()]
        known: dict[sympy.Basic, Term] = {s: s.name for s in (TIME, *system.variables)}
        given = [t for signal in outputs.signals for t in inputs.add(signal.exact, self.accuracy)]
        known |= zip(system.inputs, given, strict=True)
        for symbol, expression in system.definitions:
            known[symbol] = program.translate(expression, known)
        return [program.translate(each, known) for each in system.rates[: len(outputs.names)]]

    def depth(self, program: Program, inputs: Inputs) -> Term:
        """Positive in the region, and near its edge the depth of `Faces`."""
        faces, face, outputs = self.limit.faces, self.face, self.outputs
        branches = zip(self.values(program, inputs), outputs.periods, outputs.branches, strict=True)
        values = [_on_branch(program, *each) for each in branches]

        def less(row: FloatArray, offset: float) -> Term:
            return program.add(-float(offset), *map(program.multiply, row.tolist(), values))

        offsets = list(map(less, faces.radial[face], faces.centre[face]))
        square = program.add(*(program.multiply(each, each) for each in offsets))
        if radius := _radius(self.limit, face):  # this form is smooth at the centre too
            depth = program.multiply(faces.side / (2 * radius), program.add(square, -(radius**2)))
        else:
            depth = less(faces.normal[face], faces.offset[face])
            if offsets:
                depth = program.add(depth, program.multiply(faces.side, program.power(square, 0.5)))
        if not any(outputs.undefined):
            return depth
        size = program.add(*(program.multiply(each, each) for each in values))
        defined = program.apply("above", program.subtract(UNDEFINED, size))  # which NaN is not
        return program.apply("pick", defined, depth, UNDEFINED)


def regions_of(
    limit: ChanceLimit, times: FloatArray, mean: FloatArray, spread: FloatArray, white: FloatArray
) -> list[Region]:
    """One for each face, for flights that have this `mean` and covariance `spread` at `times`."""
    assert limit.outputs is not None
    faces, regions = limit.faces, []
    if limit.outputs.signals or white.any():
        jacobians = limit.outputs.jacobians(mean[:, None], times)[:, 0]
    else:
        return [Region(limit, face, 0.0, 0.0) for face in range(len(faces.offset))]
    for face, (normal, radial) in enumerate(zip(faces.normal, faces.radial, strict=True)):
        slopes = np.vstack([normal, radial]) @ jacobians  # (times, 1 + q, nx)
        sigmas = np.sqrt(np.einsum("kra,kab,krb->kr", slopes, spread, slopes).clip(0)).max(axis=1)
        error = SHARE_OF_RADIUS * _radius(limit, face) or SHARE_OF_SIGMA * sigmas.min()
        leverage = np.max(np.abs(slopes) @ np.abs(mean).max(axis=0))
        accuracy = min(error / max(leverage, np.finfo(float).tiny), COARSEST)
        roughness = float(np.linalg.norm(slopes @ white, axis=-1).max())
        regions.append(Region(limit, face, accuracy, roughness))
    return regions


def _radius(limit: ChanceLimit, face: int) -> float:
    """That of a face which is a sphere, and otherwise zero."""
    return 0.0 if limit.faces.normal[face].any() else abs(float(limit.faces.offset[face]))


def _on_branch(program: Program, angle: Term, period: float, centre: float) -> Term:
    if not period:
        return angle
    turns = program.add(program.multiply(float(1 / period), angle), float(0.5 - centre / period))
    return program.subtract(angle, program.multiply(float(period), program.apply("floor", turns)))
