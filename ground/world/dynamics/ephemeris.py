"""The ephemeris model: a spacecraft among the real bodies of the solar system."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal, Self

import sympy
from pydantic import Field

from ground.errors import InputError, about
from ground.reading.schema import Quantity
from ground.world.astro.bodies import EARTH, STAND_INS, SUN, Body, standard_name
from ground.world.astro.placement import Placement
from ground.world.astro.stored import StoredPath, fingerprint, located
from ground.world.astro.trajectory import Span
from ground.world.dynamics import forces
from ground.world.dynamics.ephemeris_bodies import Catalogue, ModelBodies
from ground.world.dynamics.force_tables import Drag, Gravity, RadiationPressure
from ground.world.dynamics.harmonics import harmonic_pull
from ground.world.dynamics.model import Constant, Dynamics
from ground.world.dynamics.orbital import POSITION, VX, VY, VZ, _Orbital
from ground.world.dynamics.system import System, variables

if TYPE_CHECKING:
    from ground.world.astro.kernels import Kernels

MAX_BODIES = 20
MARGIN = 86400.0  # s of the user's ephemeris that are kept beyond each end of the mission
ORIGIN = sympy.zeros(3, 1)


class StoredBody(StoredPath):
    name: str
    code: int
    # Those of it and the centre for which a system's barycentre stands in.
    stand_ins: list[int] | None = None


class Ephemeris(_Orbital):
    """States are relative to `centre`, in ICRF axes."""

    model: Literal["ephemeris"]
    centre: str
    bodies: list[str] = Field(default_factory=list, max_length=MAX_BODIES)
    gm: dict[str, Quantity] = Field(default_factory=dict)
    spk: str | list[str] | None = None
    stored: list[StoredBody] = Field(default_factory=list)
    gravity: Gravity | None = None
    radiation_pressure: RadiationPressure | None = None
    drag: Drag | None = None

    def with_field_read(self, folder: Path | None) -> Self:
        if self.gravity is None:
            return self
        centre = self._bodies().centre
        with about("gravity."):
            return self.model_copy(update={"gravity": self.gravity.with_file_read(folder, centre)})

    def kernel_paths(self, folder: Path | None) -> list[Path]:
        return [] if self.spk is None else located("spk", self.spk, folder)

    def with_bodies_read(self, kernels: "Kernels", epoch: float, span: Span) -> Self:
        """The same table with samples of each body's path in place of the files' names."""
        if self.spk is None:
            return self
        centre, _, placed, _ = self._bodies()
        origin, files = float(round(epoch)), [fingerprint(path) for path in kernels.paths]
        span = (span[0] + epoch - origin, span[1] + epoch - origin)
        # The Earth is kept for its tracking stations, even where it does not pull.
        wanted = {b.code: b for b in (EARTH, *placed) if b.code != centre.code}
        stored = []
        for code, body in wanted.items():
            with about("spk: "):
                path = kernels.sampled(code, centre.code, origin, span, MARGIN)
            stand_ins = [each for each in (code, centre.code) if kernels.stands_in(each)]
            more = {"name": body.name, "code": code, "stand_ins": stand_ins}
            stored.append(StoredBody.of(path, centre.name, files, **more))
        table = self.model_dump(exclude_unset=True, exclude={"spk", "stored"})
        return self.parse(table | {"stored": stored})

    def build(self) -> Dynamics:
        from ground.world.astro.frames import body_frame
        from ground.world.dynamics.solar_system import SolarSystem

        centre, bodies, placed, shades = self._bodies()
        field = None
        if self.gravity:
            with about("gravity."):
                field = self.gravity.field(centre)
        frame = body_frame(centre.name) or ""
        if field and not frame:
            raise InputError(f"gravity needs the rotation of {centre.name}, which is not known")
        if self.drag and centre.code != EARTH.code:
            raise InputError(f"drag is for the Earth, but the centre is {centre.name}; remove it")
        tesseral = field is not None and field.coefficients[:, :, 1:].any()
        axes = (0, 1, 2) if tesseral else (2,) if field or self.drag else ()
        inputs = sympy.symbols(f"p:{3 * (len(placed) + len(axes))}")
        vectors = [sympy.Matrix(inputs[n : n + 3]) for n in range(0, len(inputs), 3)]
        places = {centre: ORIGIN} | dict(zip(placed, vectors, strict=False))
        name = forces.Parts()
        pull = forces.point_mass(name, centre.gm, POSITION)
        for body in bodies:
            pull += forces.third_body(name, body.gm, places[body], POSITION)
        if field:
            pull += harmonic_pull(name, field, POSITION, vectors[len(placed) :])
        constants: list[Constant] = []
        pull += self._surface_forces(
            name, places, shades, vectors[-1] if axes else ORIGIN, constants
        )
        dynamics = self._dynamics(pull, f"ICRF, centred on {centre.name}")
        rates = (*dynamics.system.rates, *[sympy.S.Zero] * len(constants))
        with about("stored: "):
            paths = {
                standard_name(body.name): body.trajectory(
                    f"the part of {body.name}'s ephemeris that the scenario keeps", centre.name
                )
                for body in ([] if self.spk else self.stored)
            }
        return replace(
            dynamics,
            system=System(rates, inputs, name.definitions),
            gm=centre.gm,
            constants=tuple(constants),
            placement=Placement(centre.name.upper(), "ICRF", (("gm", centre.gm),), ephemeris=True),
            surroundings=SolarSystem(centre, bodies, placed, frame, axes, paths),
        )

    def notes(self, epoch: float, span: Span) -> list[str]:
        """What is assumed of the bodies during a mission."""
        from ground.world.astro.frames import frame_notes

        centre, bodies, _, _ = self._bodies()
        notes = []
        if centre.code == EARTH.code and self.gravity and self.gravity.highest_order:
            notes += frame_notes("ITRF", epoch, span)
        return notes + self._catalogue().notes((centre, *bodies))

    def _surface_forces(
        self,
        name: forces.Parts,
        places: dict[Body, sympy.Matrix],
        shades: tuple[Body, ...],
        pole: sympy.Matrix,
        constants: list[Constant],
    ) -> sympy.Matrix:
        """Radiation pressure and drag. Their uncertain coefficients are added to `constants`."""

        def value(constant: Constant) -> sympy.Expr | float:
            if not constant.sigma:
                return constant.mean
            constants.append(constant)
            return variables((9 if self.control == "held" else 6) + len(constants))[-1]

        total = ORIGIN
        if self.radiation_pressure:
            with about("radiation_pressure."):
                coefficient = value(self.radiation_pressure.coefficient("cr_area_to_mass"))
            where = {body.code: POSITION - place for body, place in places.items()}
            spheres = [(body.radius, where[body.code]) for body in shades]
            total += forces.radiation(name, coefficient, where[SUN.code], spheres)
        if self.drag:
            with about("drag."):
                coefficient = value(self.drag.coefficient("cd_area_to_mass"))
                layers = self.drag.layers()
            state = POSITION, sympy.Matrix([VX, VY, VZ])
            total += forces.drag(name, coefficient, layers, state, pole)
        return total

    def _catalogue(self) -> Catalogue:
        if self.spk:
            return Catalogue(self.gm, self.radii, None, None)
        told = [body.stand_ins for body in self.stored]
        stand_ins = None if None in told else [code for its in told for code in its or ()]
        codes = [body.code for body in self.stored]
        return Catalogue(self.gm, self.radii, codes, stand_ins if self.stored else STAND_INS)

    def _bodies(self) -> ModelBodies:
        light = self.radiation_pressure
        return self._catalogue().select(
            self.centre, self.bodies, bool(light), light.shadow if light else []
        )
