"""Spacecraft feedback gains by statistical moment steering, delivered as verified flight C.

These names are the whole public API (docs/api.md). Each is imported when it is first used.
"""

import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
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
    from sigmasteer.stages import propagate as propagate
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
        ("run", "design", "export", "simulate", "propagate", "write_report", "figures"),
        "sigmasteer.stages",
    ),
    **dict.fromkeys(
        ("SigmasteerError", "InputError", "ToolError", "InfeasibleError"), "ground.errors"
    ),
}
__all__ = sorted(_HOMES)

_PACKAGES = ("ground", "codegen", "onboard_sim")  # installed beside this one
_ROOT = Path(__file__).resolve().parent.parent


def _check_names() -> None:
    """Raise an `ImportError` that names any module which Python takes for one of ours."""
    for name in _PACKAGES:
        if name in sys.modules:
            origin = getattr(sys.modules[name], "__file__", None)
        else:
            origin = getattr(find_spec(name), "origin", None)
        if origin and Path(origin).resolve().parent != _ROOT / name:
            raise ImportError(
                f"{origin} hides sigmasteer's own package {name}; rename it, move it into a "
                "package of your own, or install sigmasteer in an environment without it",
                name=name,
            )


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"sigmasteer has no {name!r}; it has {', '.join(__all__)}")
    _check_names()
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
