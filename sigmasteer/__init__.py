"""Spacecraft feedback gains by statistical moment steering, delivered as verified flight C.

These names are the whole public API (docs/api.md). Each is imported when it is first used.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ground.errors import InfeasibleError as InfeasibleError
    from ground.errors import InputError as InputError
    from ground.errors import SigmasteerError as SigmasteerError
    from ground.errors import ToolError as ToolError
    from ground.problem.design import Design as Design
    from ground.problem.scenario import Scenario as Scenario
    from ground.world.dynamics.custom import equations as equations
    from onboard_sim.judging.verification import Verification as Verification
    from sigmasteer.grid import sweep as sweep
    from sigmasteer.stages import design as design
    from sigmasteer.stages import export as export
    from sigmasteer.stages import figures as figures
    from sigmasteer.stages import run as run
    from sigmasteer.stages import simulate as simulate
    from sigmasteer.stages import write_report as write_report

__version__ = "0.1.0"

_HOMES = {
    "Scenario": "ground.problem.scenario",
    "equations": "ground.world.dynamics.custom",
    "Design": "ground.problem.design",
    "Verification": "onboard_sim.judging.verification",
    "sweep": "sigmasteer.grid",
    **dict.fromkeys(
        ("run", "design", "export", "simulate", "write_report", "figures"), "sigmasteer.stages"
    ),
    **dict.fromkeys(
        ("SigmasteerError", "InputError", "ToolError", "InfeasibleError"), "ground.errors"
    ),
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"sigmasteer has no {name!r}; it has {', '.join(__all__)}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
