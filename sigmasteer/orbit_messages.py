"""CCSDS Orbit Data Messages of a design's mean path and burns, and of an uncontrolled path."""

import re
from itertools import pairwise
from typing import Any

import ccsds_ndm as ndm
import numpy as np
from numpy.typing import ArrayLike

from codegen.table import design_id
from ground.points.arrays import FloatArray
from ground.problem.design import Design
from ground.problem.mission import Mission
from ground.problem.scenario import mission_of
from ground.reading.frame_names import frame_name
from ground.world.astro.epochs import to_text
from sigmasteer.folder import FROM_DESIGN, SIGNATURE
from sigmasteer.mean_path import Arc, mean_arcs

VERSION = "2.0"  # which more tools read than 3.0, and which has all that is needed
DIGITS = 6  # of a second; the most that many readers take
UNKNOWN = "UNKNOWN"
UNDATED = "The scenario has no epoch, so node 0 is put at 2000-01-01T12:00:00 TDB."
_AXES = "X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT"


def trajectory(design: Design) -> str:
    """An OEM of the mean path, with a segment from each burn to the next."""
    mission, arcs = mission_of(design.scenario), mean_arcs(design)
    message = _Message(design.scenario.name, mission)
    # A held control also changes where it ends.
    starts = mission.may_burn | (np.roll(mission.may_burn, 1) & (not mission.dynamics.impulsive))
    breaks = sorted({0, *np.flatnonzero(starts).tolist(), len(arcs)})
    segments = []
    for first, last in pairwise(breaks):
        nodes = list(range(first + 1 if first else 0, last + 1))
        covariances = design.times[nodes], design.covariance[nodes]
        segments.append(message.segment(_joined(arcs[first:last]), *covariances))
    comments = [
        f"{FROM_DESIGN} {design_id(design.schedule)}: the mean path.",
        "A segment starts after one burn and ends before the next.",
        "Each covariance is the dispersion of the true state at a node, before that node's burn.",
    ]
    return _text(ndm.Oem(message.header(*comments), segments), "kvn")


def burns(design: Design) -> str:
    """An OPM of the state at node 0, with the mean of each burn as a manoeuvre."""
    mission = mission_of(design.scenario)
    message, epochs = _Message(design.scenario.name, mission), _epochs(mission, design.times)
    data = ndm.OpmData(ndm.StateVector(epochs[0], *design.mean[0].tolist()))
    header = message.header(
        f"{FROM_DESIGN} {design_id(design.schedule)}: the planned burns.",
        "Each is the mean. The burn to fire adds the feedback that the flight table computes.",
        "The design has no mass, so MASS and MAN_DELTA_MASS are zero.",
    )
    text = _text(ndm.Opm(header, ndm.OpmSegment(ndm.OpmMetadata(**message.metadata), data)), "kvn")
    # The library exports no class for an OPM's mass or manoeuvres, so it is given text to check.
    covariance = _flushed(design.covariance[0])
    lines = [text, "MASS = 0.0"]
    lines += [
        f"C{_AXES[i]}_{_AXES[j]} = {covariance[i, j]}" for i in range(6) for j in range(i + 1)
    ]
    for node in np.flatnonzero(mission.may_burn):
        weight = mission.plant.fuel_weights[node]  # 1, or how long a control is held
        keys = {
            "MAN_EPOCH_IGNITION": epochs[node],
            "MAN_DURATION": 0.0 if mission.dynamics.impulsive else weight,
            "MAN_DELTA_MASS": 0.0,
            "MAN_REF_FRAME": message.metadata["ref_frame"],
        }
        change = _flushed(weight * design.feedforward[node])
        keys |= {f"MAN_DV_{axis}": value for axis, value in enumerate(change.tolist(), 1)}
        lines += [f"{key} = {value}" for key, value in keys.items()]
    return _text(ndm.Opm.from_str("\n".join(lines) + "\n", "kvn"), "kvn")


def coast(name: str, mission: Mission, path: Arc, form: str) -> str:
    """An OEM of an uncontrolled path, in the form "kvn" or "xml"."""
    message = _Message(name, mission)
    header = message.header(
        f"{SIGNATURE} propagate: the initial mean state, with no burn or noise."
    )
    return _text(ndm.Oem(header, [message.segment(path)]), form)


class _Message:
    """What the messages of one mission share."""

    def __init__(self, name: str, mission: Mission) -> None:
        self._mission, place = mission, mission.placement
        # The origin and axes of a rotating model are its own, whatever the scenario names.
        inertial = mission.dynamics.gm is not None or bool(mission.dynamics.bodies)
        centre, frame = (place.centre, frame_name(place.frame)) if inertial else ("", "")
        self.metadata = {
            "object_name": name,
            "object_id": UNKNOWN,
            "center_name": re.sub(r"[^\w /+.-]", "_", centre, flags=re.ASCII) or UNKNOWN,
            "ref_frame": re.sub(r"[^\w-]", "_", frame, flags=re.ASCII) or UNKNOWN,
            "time_system": _scale(mission),
        }
        if frame and place.frame_epoch is not None:
            held = to_text(place.frame_epoch, 0.0, _scale(mission), DIGITS)
            self.metadata["ref_frame_epoch"] = held[0]

    def header(self, *comments: str) -> ndm.OdmHeader:
        mission, place = self._mission, self._mission.placement
        said = [*comments, "CREATION_DATE is node 0, so that the same input gives the same file."]
        if place.epoch_tdb is None:
            said.append(UNDATED)
        if UNKNOWN in (self.metadata["center_name"], self.metadata["ref_frame"]):
            said.append(f"The frame is the model's: {mission.dynamics.frame}.")
        return ndm.OdmHeader(_epochs(mission, 0)[0], "sigmasteer", comment=said)

    def segment(
        self, arc: Arc, times: FloatArray | None = None, covariances: FloatArray | None = None
    ) -> ndm.OemSegment:
        """`covariances` (n, 6, 6) are those at `times` (n,)."""
        epochs = _epochs(self._mission, arc.times)
        metadata = ndm.OemMetadata(
            **self.metadata,
            start_time=epochs[0],
            stop_time=epochs[-1],
            interpolation="HERMITE",
            interpolation_degree=7,
        )
        dates = None if times is None else _epochs(self._mission, times)
        data = ndm.OemData.from_numpy(epochs, np.ascontiguousarray(arc.states), dates, covariances)
        return ndm.OemSegment(metadata, data)


def _scale(mission: Mission) -> str:
    """The scenario's own time scale, in which its author's other files are."""
    return "TDB" if mission.placement.epoch_tdb is None else mission.placement.time_scale or "TDB"


def _epochs(mission: Mission, times: ArrayLike) -> list[str]:
    return to_text(mission.placement.epoch_tdb or 0.0, times, _scale(mission), DIGITS)


def _joined(arcs: tuple[Arc, ...]) -> Arc:
    """Arcs of which each starts where the one before it ends."""
    parts = [arcs[0], *(Arc(arc.times[1:], arc.states[1:]) for arc in arcs[1:])]
    return Arc(*map(np.concatenate, zip(*parts, strict=True)))


def _flushed(values: FloatArray) -> FloatArray:
    """The library writes an OPM's numbers without exponents, and a line has 254 characters."""
    return np.where(np.abs(values) < 1e-40, 0.0, values)


def _text(message: Any, form: str) -> str:
    message.version = VERSION
    return str(message.to_str(form))
