"""The bodies that an ephemeris model names, with their masses and sizes."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from ground.errors import InputError, about
from ground.reading.schema import nearest, read_quantity
from ground.reading.text import quoted
from ground.world.astro.bodies import (
    BODIES,
    EARTH,
    MOON,
    MOON_RADII,
    PLUTO_ALONE,
    STAND_INS,
    SUN,
    Body,
    body_named,
    standard_name,
)
from ground.world.dynamics.orbital import GM, KM
from ground.world.dynamics.surfaces import given_radii


class ModelBodies(NamedTuple):
    centre: Body
    pulling: tuple[Body, ...]  # other than the centre
    placed: tuple[Body, ...]  # those, and any others that shine or cast a shadow
    shades: tuple[Body, ...]  # those that cast a shadow


@dataclass(frozen=True)
class Catalogue:
    """The bodies of DE440 and of the user's kernels, with the scenario's `gm` and `radii`."""

    gm: Mapping[str, Any]
    radii: Mapping[str, Any]
    kept: Collection[int] | None  # the codes of the stored bodies; None while kernels are named
    stand_ins: Collection[int] | None  # the planets that lie at their barycentres, where known

    def select(
        self, centre: str, pulling: Sequence[str], lit: bool, shadow: Sequence[str] | None
    ) -> ModelBodies:
        """`lit` is whether sunlight pushes, and `shadow` names the bodies that block it."""
        bodies = self._with_masses(centre, pulling)
        count = len(bodies)
        shades = _usual_shades(bodies) if shadow is None else [_shade(n, bodies) for n in shadow]
        by_code = {body.code: body for body in bodies}
        for body in (SUN, *shades) if lit else ():
            by_code.setdefault(body.code, body)
        bodies = self._with_radii(list(by_code.values()))
        by_code = {body.code: body for body in bodies}
        shades = [by_code[code] for code in dict.fromkeys(body.code for body in shades)]
        if shadow and (unknown := [body.name for body in shades if not body.radius]):
            raise InputError(
                f"radiation_pressure.shadow names {unknown[0]}, whose radius is not known; give "
                "it in radii"
            )
        shades = [body for body in shades if body.radius]
        return ModelBodies(bodies[0], tuple(bodies[1:count]), tuple(bodies[1:]), tuple(shades))

    def notes(self, bodies: Sequence[Body]) -> list[str]:
        """What is assumed of the outer planets among the centre and the bodies that pull."""
        planets, notes = [body for body in bodies if body.code in STAND_INS], []
        if names := [body.name for body in planets if body.code in (self.stand_ins or ())]:
            notes.append(
                f"DE440 has {', '.join(names)} only as the barycentre of each one's system, "
                "which stands in for the planet and has the mass of its moons too."
            )
        for body in planets:
            if body.name in names or standard_name(body.name) in map(standard_name, self.gm):
                continue
            held = "none of its moons" if body.gm == PLUTO_ALONE else "the moons that bodies lacks"
            notes.append(
                f"The GM of {body.name}, {body.gm:.10g} km^3/s^2, has the mass of {held}; give "
                "dynamics.gm for another."
            )
        return notes

    def _with_masses(self, centre: str, pulling: Sequence[str]) -> list[Body]:
        """The centre, and then the other bodies that pull."""
        bodies = [self._body("centre is", centre)]
        for name in pulling:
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
                # Charon has a ninth of the mass, and is farther out than an orbiter of Pluto.
                alone = self.stand_ins is not None and body.code not in self.stand_ins
                if body.name == "Pluto" and index == 0 and alone and not moons:
                    bodies[index] = replace(body, gm=PLUTO_ALONE)
        return bodies

    def _body(self, key: str, name: str) -> Body:
        body = body_named(name)
        gm = next((v for k, v in self.gm.items() if standard_name(k) == standard_name(name)), None)
        if body is None:
            if gm is None or not (self.kept is None or self.kept):
                hint = nearest(name, [known.name.lower() for known in BODIES])
                raise InputError(
                    f"{key} {quoted(name)}, which is no body of DE440 (others need spk and an "
                    f"entry in gm); {hint}"
                )
            from ground.world.astro.kernels import code_of

            if (code := code_of(name)) is None:
                raise InputError(f"{key} {quoted(name)}, which SPICE does not know; give its code")
            if self.kept is not None and key != "centre is" and code not in self.kept:
                raise InputError(f"{key} {quoted(name)}, which stored lacks; name the spk again")
            body = Body(standard_name(name).title(), code, 0.0, MOON_RADII.get(code, 0.0))
        if gm is None:
            return body
        with about(f"gm.{name} "):
            return replace(body, gm=read_quantity(gm, GM, "positive"))

    def _with_radii(self, bodies: list[Body]) -> list[Body]:
        from ground.world.astro.frames import body_frame

        names = [(bodies[0].name, "centre"), *((body.name,) for body in bodies[1:])]
        sized = {body.name: body for body in bodies}
        for name, (radius, polar) in given_radii(self.radii, names, KM).items():
            if polar != radius and body_frame(name) is None:
                raise InputError(
                    f"radii gives {name} a polar radius, but its pole is not known; give one radius"
                )
            flattening = 1 - polar / radius if radius else 0.0
            sized[name] = replace(sized[name], radius=radius, flattening=flattening)
        return list(sized.values())


def _usual_shades(bodies: list[Body]) -> list[Body]:
    """The centre; and where they pull, the planet of a moon, and a near Earth and Moon."""
    centre, near = bodies[0], {EARTH.code, MOON.code}
    if centre.code not in {*near, SUN.code}:
        near = {centre.code // 100 * 100 + 99}
    return [body for body in bodies if body.code in {centre.code, *near} - {SUN.code}]


def _shade(name: str, bodies: list[Body]) -> Body:
    known = {standard_name(body.name): body for body in (*BODIES, *bodies) if body.code != SUN.code}
    if (body := known.get(standard_name(name))) is None:
        hint = nearest(name, map(str.lower, known))
        raise InputError(f"radiation_pressure.shadow names {quoted(name)}; {hint}")
    return body
