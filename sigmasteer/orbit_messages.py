"""CCSDS Orbit Data Messages of a design's mean path and burns, and of an uncontrolled path."""

import re
from itertools import pairwise

import ccsds_ndm as ndm
import numpy as np
from numpy.typing import ArrayLike

from codegen.table import design_id
from ground.points.arrays import FloatArray
from ground.problem.design import Design
from ground.problem.mission import Mission
from ground.problem.scenario import mission_of
from ground.reading.frame_names import frame_name
from ground.reading.opm_fields import AXES, COVARIANCE
from ground.world.astro.epochs import to_text
from sigmasteer.folder import FROM_DESIGN, SIGNATURE
from sigmasteer.mean_path import Arc, mean_arcs

VERSION = "2.0"  # which more tools read than 3.0, and which has all that is needed
DIGITS = 6  # of a second; the most that many readers take
ORIGINATOR, UNKNOWN = "sigmasteer", "UNKNOWN"
UNDATED = "The scenario has no epoch, so node 0 is put at 2000-01-01T12:00:00 TDB."
# The frames that CCSDS 502.0 names. Another needs an agreement between writer and reader.
_STANDARD_FRAMES = "EME2000", "ICRF", "MCI", "TEME", "TOD"
# A real number, after a keyword or a tag that takes one, or in a row of states or covariances.
_REAL = r"[-+]?\d+(?:\.\d*)?(?:[eE][-+]?\d+)?"
_IN_ROWS = re.compile(rf"(?<!\S){_REAL}(?!\S)")
_IN_TAGS = re.compile(rf"(<C?[XYZ](?:_\w+)?(?: [^>]*)?>)({_REAL})<")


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
    actuator, nodes = mission.actuator, np.flatnonzero(mission.may_burn)
    comments = [
        f"{FROM_DESIGN} {design_id(design.schedule)}: the planned burns.",
        "Each is the mean. The burn to fire adds the feedback that the flight table computes.",
    ]
    weights = actuator.fuel(design.times)  # 1, or how long a control is held
    changes = weights[:, None] * design.feedforward
    sizes, losses = np.linalg.norm(changes, axis=1), np.zeros(len(changes))
    if actuator.mass is None:
        comments += [
            "The scenario has no propulsion.mass, so MASS and MAN_DELTA_MASS are zero.",
            "This departs from CCSDS 502.0, in which MAN_DELTA_MASS is negative.",
        ]
    else:
        before = actuator.masses(np.cumsum(sizes) - sizes)
        losses = before * np.expm1(-sizes / actuator.exhaust_speed)
        nodes = nodes[losses[nodes] < 0]
        comments += [
            "MAN_DELTA_MASS is that of the mean burn alone. Feedback takes more propellant.",
            "A node whose mean burn is zero has no manoeuvre here.",
        ]
    keys: list[tuple[str, object]] = [("CCSDS_OPM_VERS", VERSION)]
    keys += [("COMMENT", comment) for comment in message.comments(*comments)]
    keys += [("CREATION_DATE", message.created), ("ORIGINATOR", ORIGINATOR)]
    keys += [(key.upper(), value) for key, value in message.metadata.items()]
    keys += [("EPOCH", epochs[0]), *zip(AXES, design.mean[0], strict=True)]
    keys += [("MASS", actuator.mass or 0.0)]
    keys += [(key, design.covariance[0][place]) for key, place in COVARIANCE.items()]
    for node in nodes:
        keys += [
            ("MAN_EPOCH_IGNITION", epochs[node]),
            ("MAN_DURATION", 0.0 if mission.dynamics.impulsive else weights[node]),
            ("MAN_DELTA_MASS", losses[node]),
            ("MAN_REF_FRAME", message.metadata["ref_frame"]),
            *((f"MAN_DV_{axis}", value) for axis, value in enumerate(changes[node], 1)),
        ]
    # The library exports no class for an OPM's mass or manoeuvres, so the lines are written here.
    return "".join(f"{_line(key, value)}\n" for key, value in keys)


def coast(name: str, mission: Mission, path: Arc, form: str, notes: list[str]) -> str:
    """An OEM of an uncontrolled path, in the form "kvn" or "xml", with notes as comments."""
    message = _Message(name, mission)
    header = message.header(
        f"{SIGNATURE} propagate: the initial mean state, with no burn or noise.",
        *notes,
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
        }
        if frame and place.frame_epoch is not None:
            held = to_text(place.frame_epoch, 0.0, _scale(mission), DIGITS)
            self.metadata["ref_frame_epoch"] = held[0]
        self.metadata["time_system"] = _scale(mission)  # last, as in the standard's order
        self.created = to_text(place.epoch_tdb or 0.0, 0.0, "UTC", DIGITS)[0]

    def header(self, *comments: str) -> ndm.OdmHeader:
        return ndm.OdmHeader(self.created, ORIGINATOR, comment=self.comments(*comments))

    def comments(self, *comments: str) -> list[str]:
        mission, place = self._mission, self._mission.placement
        said = [
            *comments,
            "CREATION_DATE is node 0 in UTC, so that the same input gives the same file.",
        ]
        if place.epoch_tdb is None:
            said.append(UNDATED)
        if UNKNOWN in (self.metadata["center_name"], self.metadata["ref_frame"]):
            said.append(f"The frame is the model's: {mission.dynamics.frame}.")
        if (frame := self.metadata["ref_frame"]) not in _STANDARD_FRAMES:
            said.append(
                f"CCSDS 502.0 does not name the frame {frame}; agree on it with the reader."
            )
        return said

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


def _real(value: float | str) -> str:
    """With 16 digits, the most that the standard allows."""
    return f"{float(value):.15E}"


def _line(key: str, value: object) -> str:
    if key == "COMMENT":
        return f"{key} {value}"
    return f"{key:<20} = {_real(value) if isinstance(value, float) else value}"


def _text(message: ndm.Oem, form: str) -> str:
    """The library writes up to 25 digits, so the numbers are written again."""
    message.version = VERSION
    text = str(message.to_str(form))
    if form == "xml":
        return _IN_TAGS.sub(lambda found: f"{found[1]}{_real(found[2])}<", text)
    return re.sub(r"(?m)^[-\d].*", lambda row: _IN_ROWS.sub(lambda n: _real(n[0]), row[0]), text)
