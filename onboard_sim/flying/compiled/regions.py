"""Regions that a flight is watched for entering at any time, and not only at the nodes."""

from dataclasses import dataclass
from functools import partial
from itertools import compress, islice

import numpy as np
import sympy

from codegen.equations.guards import Guard, guards_of
from codegen.equations.program import Program, Term
from ground.goals.limits.base import ChanceLimit
from ground.goals.outputs.evaluation import Outputs
from ground.points.arrays import BoolArray, FloatArray
from onboard_sim.flying.compiled.inputs import Inputs, Path
from onboard_sim.flying.compiled.outputs import on_branch, translated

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
        outputs, known = self.outputs, dict[sympy.Symbol, Term]()
        if system := outputs.system:
            parts = (*system.rates, *(expression for _, expression in system.definitions))
            used, given = set().union(*(part.free_symbols for part in parts)), iter(system.inputs)
        for signal in outputs.signals:  # a vector that is not used would slow every step
            symbols = list(islice(given, signal.size))
            wanted = np.reshape([each in used for each in symbols], (-1, 3)).any(axis=1).repeat(3)
            terms = inputs.add(partial(_columns, signal.exact, wanted), self.accuracy)
            known |= zip(compress(symbols, wanted), terms, strict=True)
        return translated(outputs, program, known)

    def guards(self, program: Program, inputs: Inputs) -> list[Guard]:
        """What keeps a step from passing over a pulse in an output, or a gap in its values."""
        if not any(self.outputs.undefined):  # the other outputs are as smooth as the motion
            return []
        return guards_of(program, self.values(program, inputs), locate_kinks=False)

    def depth(self, program: Program, inputs: Inputs) -> Term:
        """Positive in the region, and near its edge the depth of `Faces`."""
        faces, face, outputs = self.limit.faces, self.face, self.outputs
        angles = self.values(program, inputs), outputs.periods.tolist(), outputs.branches.tolist()
        values = [on_branch(program, *each) for each in zip(*angles, strict=True)]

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
    if not (limit.outputs.signals or white.any()):
        return [Region(limit, face, 0.0, 0.0) for face in range(len(faces.offset))]
    jacobians = limit.outputs.jacobians(mean[:, None], times)[:, 0]
    for face, (normal, radial) in enumerate(zip(faces.normal, faces.radial, strict=True)):
        slopes = np.vstack([normal, radial]) @ jacobians  # (times, 1 + q, nx)
        sigmas = np.sqrt(np.einsum("kra,kab,krb->kr", slopes, spread, slopes).clip(0)).max(axis=1)
        error = SHARE_OF_RADIUS * _radius(limit, face) or SHARE_OF_SIGMA * sigmas.min()
        leverage = np.max(np.abs(slopes) @ np.abs(mean).max(axis=0))
        accuracy = min(error / max(leverage, np.finfo(float).tiny), COARSEST)
        roughness = float(np.linalg.norm(slopes @ white, axis=-1).max())
        regions.append(Region(limit, face, accuracy, roughness))
    return regions


def _columns(path: Path, wanted: BoolArray, times: FloatArray) -> FloatArray:
    return path(times)[:, wanted]


def _radius(limit: ChanceLimit, face: int) -> float:
    """That of a face which is a sphere, and otherwise zero."""
    return 0.0 if limit.faces.normal[face].any() else abs(float(limit.faces.offset[face]))
