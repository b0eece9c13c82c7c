"""report.html, and its figures (docs/report.md)."""

from matplotlib.figure import Figure

from codegen.standing import Standing
from ground.problem.design import Design
from onboard_sim.judging.verification import Verification
from sigmasteer.report import (
    approach,
    b_plane,
    boxes,
    by_node,
    chance,
    clouds,
    fuel,
    knowledge,
    progress,
    thrust,
    trajectory,
)
from sigmasteer.report.data import ReportData
from sigmasteer.report.page import page
from sigmasteer.report.panels import PanelFigure, drawing

# In the order of the page. Each gives None where there is nothing to draw.
_FIGURES = {
    "convergence": progress.optimiser,
    "trajectory": trajectory.trajectory,
    "b_plane": b_plane.b_plane,
    "box": boxes.boxes,
    "approach": approach.approach,
    "thrust": thrust.thrust,
    "outputs": boxes.distributions,
    "reference": chance.from_reference,
    "chance": chance.limits,
    "knowledge": knowledge.against_dispersion,
    "consistency": knowledge.consistency,
    "final": clouds.with_feedback,
    "final_without_feedback": clouds.without_feedback,
    "mean": by_node.mean,
    "spread": by_node.spread,
    "skewness": by_node.skewness,
    "kurtosis": by_node.kurtosis,
    "dv_budget": fuel.budget,
    "dv_by_node": fuel.by_node,
    "dv_histogram": fuel.histogram,
    "monte_carlo_convergence": progress.monte_carlo,
}


def figures(design: Design, verification: Verification | None) -> dict[str, Figure]:
    """The report's figures by name. Those that need flights are absent without a verification."""
    with drawing():
        panel_figures = _panel_figures(ReportData(design, verification))
        return {key: figure.figure() for key, figure in panel_figures.items()}


def html(
    design: Design, verification: Verification | None, standing: Standing | None = None
) -> bytes:
    """The report as one file that needs no other. `standing` is that of the exported table."""
    with drawing():
        data = ReportData(design, verification)
        return page(data, standing, _panel_figures(data)).encode(errors="replace")


def _panel_figures(data: ReportData) -> dict[str, PanelFigure]:
    return {key: figure for key, make in _FIGURES.items() if (figure := make(data))}
