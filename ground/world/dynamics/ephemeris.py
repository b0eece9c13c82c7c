"""The ephemeris model: a spacecraft among the real bodies of the solar system."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal, Self

import sympy
from pydantic import Field

from ground.errors import InputError, about
from ground.reading.schema import Quantity, nearest, read_quantity
from ground.reading.text import quoted
from ground.world.astro.bodies import BODIES, EARTH, MOON, SUN, Body, body_named, standard_name
from ground.world.astro.placement import Placement
from ground.world.astro.stored import StoredPath, fingerprint, located
from ground.world.astro.trajectory import Span
from ground.world.dynamics import forces
from ground.world.dynamics.force_tables import Drag, Gravity, RadiationPressure
from ground.world.dynamics.harmonics import harmonic_pull
from ground.world.dynamics.model import Constant, Dynamics
from ground.world.dynamics.orbital import GM, POSITION, VX, VY, VZ, _Orbital
from ground.world.dynamics.system import System, variables

if TYPE_CHECKING:
    from ground.world.astro.kernels import Kernels

MAX_BODIES = 20
MARGIN = 86400.0  # s of the user's ephemeris that are kept beyond each end of the mission
ORIGIN = sympy.zeros(3, 1)


class StoredBody(StoredPath):
    name: str
    code: int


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
        with about("gravity."):
            return self.model_copy(update={"gravity": self.gravity.with_file_read(folder)})

    def kernel_paths(self, folder: Path | None) -> list[Path]:
        return [] if self.spk is None else located("spk", self.spk, folder)

    def with_bodies_read(self, kernels: "Kernels", epoch: float, span: Span) -> Self:
        """The same table with samples of each body's path in place of the files' names."""
        if self.spk is None:
            return self
        centre, bodies = self._masses()
        origin, files = float(round(epoch)), [fingerprint(path) for path in kernels.paths]
        span = (span[0] + epoch - origin, span[1] + epoch - origin)
        # The Earth is kept for its tracking stations, even where it does not pull.
        wanted = {
            b.code: b for b in (EARTH, *self._placed(centre, bodies)) if b.code != centre.code
        }
        stored = []
        for code, body in wanted.items():
            with about("spk: "):
                path = kernels.sampled(code, centre.code, origin, span, MARGIN)
            stored.append(StoredBody.of(path, centre.name, files, name=body.name, code=code))
        table = self.model_dump(exclude_unset=True, exclude={"spk", "stored"})
        return self.parse(table | {"stored": stored})

    def build(self) -> Dynamics:
        from ground.world.astro.frames import body_frame
        from ground.world.dynamics.solar_system import SolarSystem

        centre, bodies = self._masses()
        placed, field = self._placed(centre, bodies), None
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
        pull += self._surface_forces(name, places, vectors[-1] if axes else ORIGIN, constants)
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

    def notes(self, epoch: float, duration: float) -> list[str]:
        """What is assumed of the bodies during a mission."""
        from ground.world.astro.frames import frame_notes

        centre, bodies = self._masses()
        notes = []
        if centre.code == EARTH.code and self.gravity and self.gravity.highest_order:
            notes += frame_notes("ITRF", epoch, duration)
        if not self.stored and (giants := [b.name for b in (centre, *bodies) if b.code > 400]):
            notes.append(
                f"DE440 has {', '.join(giants)} only as the barycentre of each one's system, "
                "which stands in for the planet and has the mass of its moons too."
            )
        return notes

    def _surface_forces(
        self,
        name: forces.Parts,
        places: dict[Body, sympy.Matrix],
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
            shades = [(b.radius or 0, where[b.code]) for b in self._shades(*self._masses())]
            total += forces.radiation(name, coefficient, where[SUN.code], shades)
        if self.drag:
            with about("drag."):
                coefficient = value(self.drag.coefficient("cd_area_to_mass"))
                layers = self.drag.layers()
            state = POSITION, sympy.Matrix([VX, VY, VZ])
            total += forces.drag(name, coefficient, layers, state, pole)
        return total

    def _masses(self) -> tuple[Body, tuple[Body, ...]]:
        """The centre, and the other bodies that pull."""
        bodies = [self._body("centre is", self.centre)]
        for name in self.bodies:
            body = self._body("bodies names", name)
            if body.code in [other.code for other in bodies]:
                fault = "which is the centre" if body.code == bodies[0].code else "twice"
                raise InputError(f"bodies names {body.name}, {fault}; remove it")
            bodies.append(body)
        given = {standard_name(name) for name in self.gm}
        if unused := given - {standard_name(body.name) for body in bodies}:
            raise InputError(f"gm names {quoted(min(unused))}, which is not in bodies; add it")
        for index, body in enumerate(bodies):
            # DE440's GM of an outer planet is that of its system, moons included.
            if body.code % 100 == 99 and body != EARTH and standard_name(body.name) not in given:
                moons = [b for b in bodies if body.code - 99 < b.code < body.code]
                bodies[index] = replace(body, gm=body.gm - sum(moon.gm for moon in moons))
        return bodies[0], tuple(bodies[1:])

    def _body(self, key: str, name: str) -> Body:
        body = body_named(name)
        gm = next((v for k, v in self.gm.items() if standard_name(k) == standard_name(name)), None)
        if body is None:
            if gm is None or not (self.spk or self.stored):
                hint = nearest(name, [known.name.lower() for known in BODIES])
                raise InputError(
                    f"{key} {quoted(name)}, which is no body of DE440 (others need spk and an "
                    f"entry in gm); {hint}"
                )
            from ground.world.astro.kernels import code_of

            if (code := code_of(name)) is None:
                raise InputError(f"{key} {quoted(name)}, which SPICE does not know; give its code")
            if not self.spk and key != "centre is" and code not in [b.code for b in self.stored]:
                raise InputError(f"{key} {quoted(name)}, which stored lacks; name the spk again")
            body = Body(standard_name(name).title(), code, 0.0)
        if gm is None:
            return body
        with about(f"gm.{name} "):
            return replace(body, gm=read_quantity(gm, GM, "positive"))

    def _placed(self, centre: Body, bodies: tuple[Body, ...]) -> tuple[Body, ...]:
        """The bodies whose positions the forces need."""
        lit = (SUN, *self._shades(centre, bodies)) if self.radiation_pressure else ()
        codes = {body.code for body in (centre, *bodies)}
        return (*bodies, *(body for body in lit if body.code not in codes))

    def _shades(self, centre: Body, bodies: tuple[Body, ...]) -> list[Body]:
        """By default the centre, and the Earth and the Moon where they are near and pull."""
        assert self.radiation_pressure is not None
        if (names := self.radiation_pressure.shadow) is None:
            pair = (EARTH.code, MOON.code)
            near = [b for b in bodies if b.code in pair and centre.code in (*pair, SUN.code)]
            return [body for body in (centre, *near) if body.radius and body.code != SUN.code]
        for name in names:
            if body_named(name) in (None, SUN):
                hint = nearest(name, [body.name.lower() for body in BODIES if body != SUN])
                raise InputError(f"radiation_pressure.shadow names {quoted(name)}; {hint}")
        return list(dict.fromkeys(body for name in names if (body := body_named(name))))
