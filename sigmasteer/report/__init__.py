"""report.html, and its figures (docs/report.md)."""

from pathlib import Path

from matplotlib.figure import Figure

from ground.design import Design
from ground.errors import InputError
from onboard_sim.verification import Verification
from sigmasteer.report import by_node, clouds, fuel, progress
from sigmasteer.report.page import page
from sigmasteer.report.plate import Plate, drawing
from sigmasteer.report.subject import Subject

# In the order of the page. Each gives None where there is nothing to draw.
_PLATES = {
    "convergence": progress.optimiser,
    "trajectory": clouds.trajectory,
    "final": clouds.with_feedback,
    "final_without_feedback": clouds.without_feedback,
    "mean": by_node.mean,
    "spread": by_node.spread,
    "skewness": by_node.skewness,
    "kurtosis": by_node.kurtosis,
    "dv_by_node": fuel.by_node,
    "dv_histogram": fuel.histogram,
    "monte_carlo_convergence": progress.monte_carlo,
}


def figures(design: Design, verification: Verification | None) -> dict[str, Figure]:
    """The report's figures by name. Those that need flights are absent without a verification."""
    with drawing():
        plates = _plates(Subject(design, verification))
        return {key: plate.figure() for key, plate in plates.items()}


def write_report(design: Design, verification: Verification | None, path: str | Path) -> None:
    """Write the report as one HTML file that needs no other."""
    with drawing():
        subject = Subject(design, verification)
        text = page(subject, _plates(subject))
    try:
        Path(path).write_bytes(text.encode(errors="replace"))
    except OSError as error:
        raise InputError(
            f"{path} cannot be written ({error.strerror}); name a file in a writable folder"
        ) from None


def _plates(subject: Subject) -> dict[str, Plate]:
    return {key: plate for key, make in _PLATES.items() if (plate := make(subject))}
