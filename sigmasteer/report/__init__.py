"""report.html, and its figures (docs/report.md)."""

from pathlib import Path

from matplotlib.figure import Figure

from ground.errors import writing
from ground.problem.design import Design
from onboard_sim.judging.verification import Verification
from sigmasteer.report import by_node, clouds, fuel, progress
from sigmasteer.report.data import ReportData
from sigmasteer.report.page import page
from sigmasteer.report.panels import PanelFigure, drawing

# In the order of the page. Each gives None where there is nothing to draw.
_FIGURES = {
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
        panel_figures = _panel_figures(ReportData(design, verification))
        return {key: figure.figure() for key, figure in panel_figures.items()}


def write_report(design: Design, verification: Verification | None, path: str | Path) -> None:
    """Write the report as one HTML file that needs no other."""
    with drawing():
        data = ReportData(design, verification)
        text = page(data, _panel_figures(data))
    with writing(path):
        Path(path).write_bytes(text.encode(errors="replace"))


def _panel_figures(data: ReportData) -> dict[str, PanelFigure]:
    return {key: figure for key, make in _FIGURES.items() if (figure := make(data))}
