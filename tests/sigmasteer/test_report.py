import base64
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
import sympy

from ground.convex.history import Iteration
from ground.errors import InputError
from ground.problem.design import Margin
from ground.problem.scenario import Scenario
from ground.world.dynamics.custom import equations
from onboard_sim.judging.verification import Verification
from onboard_sim.simulate import simulate
from sigmasteer.report import figures, html
from tests.flight_kit import need
from tests.simulation_kit import compiled, hold, regulator

pytestmark = pytest.mark.filterwarnings("error")

KEYS = [
    *("convergence", "trajectory", "final", "final_without_feedback", "mean", "spread"),
    *("skewness", "kurtosis", "dv_budget", "dv_by_node", "dv_histogram", "monte_carlo_convergence"),
]
UNFLOWN = ["trajectory", "mean", "spread", "skewness", "kurtosis", "dv_budget", "dv_by_node"]
FLAGS = """--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking
--disable-component-update --disable-sync --no-proxy-server --enable-logging=stderr --dump-dom"""
NAME, UNIT, NOTE = "_$\\no$<b>&\x07火", "</td>$^$", "<script>alert(1)</script>"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.words = [], []
        self.feed(path.read_text("utf-8"))
        self.text = " ".join(" ".join(self.words).split())

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        if self.lasttag != "style":
            self.words.append(data)

    def all(self, name):
        return [attributes for tag, attributes in self.tags if tag == name]

    def images(self):
        sources = (image["src"].partition(",")[2] for image in self.all("img"))
        return [ElementTree.fromstring(base64.b64decode(source)) for source in sources]


def write_report(design, result, path):
    path.write_bytes(html(design, result))


def lines(axes, label):
    return [np.array(line.get_xydata()) for line in axes.lines if line.get_label() == label]


def chain(count, nodes, names=(), unit=""):
    """States that each decay, under a held control."""
    states = [sympy.Symbol(name) for name in names or (f"s{i}" for i in range(count))]
    push = sympy.Symbol("push")
    rates = {state: push - state / (index + 1) for index, state in enumerate(states)}
    return Scenario(
        name="chain",
        dynamics=equations(rates, controls=[push], units=dict.fromkeys(states, unit)),
        initial={"state": [1.0] * count, "state_3sigma": [0.3] * count},
        schedule={"duration": 1, "nodes": nodes},
        constraints=[{"kind": "spread", "of": "state", "at": "final", "max_3sigma": 1}],
    )


@pytest.fixture(scope="module")
def design():
    skewness = {"kind": "skewness", "of": "position", "at": "final", "max": 0.5}
    spread = {"kind": "spread", "of": "position", "at": "final", "max_3sigma": "30 m"}
    return replace(
        regulator(hold(constraints=[spread, skewness])),
        iterations=2,
        history=(Iteration(2, 0.1, None, None, 1, 1, False), Iteration(1, 0, 1, -1, 2, 1, True)),
        margins=(Margin("spread of position", 4, "", 0.02, None, 0.03, "km"),),
        notes=("refinement cost a little",),
    )


@pytest.fixture(scope="module")
def flown(design, tmp_path_factory):
    controller = compiled(design, tmp_path_factory.mktemp("flight"))
    return simulate(design, controller, samples=2000, workers=1)


@pytest.fixture(scope="module")
def drawn(design, flown):
    return figures(design, flown)


@pytest.fixture(scope="module")
def report(design, flown, tmp_path_factory):
    path = tmp_path_factory.mktemp("page") / "report.html"
    write_report(design, flown, path)
    return path


@pytest.fixture(scope="module")
def scalar(tmp_path_factory):
    """The smallest model, with a name and a unit that are markup."""
    made = replace(regulator(chain(1, 2, [NAME], UNIT)), notes=(NOTE,))
    return made, compiled(made, tmp_path_factory.mktemp("scalar"))


def test_the_verdict_and_margins_come_first(report, flown, drawn):
    page, spread = Page(report), flown.constraints[1]
    assert [each["id"] for _, each in page.tags if "id" in each] == [
        *("margins", "cost", "notes", "flown", "designed"),
        *KEYS,
    ]
    assert list(drawn) == KEYS
    assert len(page.images()) == sum(len(figure.axes) for figure in drawn.values())
    ending = " ".join(str(flown).split("\n\n")[-1].split())
    assert page.text.startswith(f"hold: {flown.verdict} hold: {flown.verdict} {ending}")
    margin = re.search(r"at most 0.03 km (\S+) ±", page.text)[1]
    assert float(margin) == pytest.approx(0.03 - spread.value, abs=spread.error)
    assert "refinement cost a little" in page.text


def test_curves_are_in_the_units_on_their_axes(design, flown, drawn):
    position, velocity, widest = drawn["spread"].axes
    assert (position.get_xlabel(), position.get_ylabel()) == ("time (min)", "3σ (m)")
    assert velocity.get_ylabel() == "3σ (m/s)"
    assert lines(position, "predicted")[0][:, 0] == pytest.approx([0, 10, 20, 30, 40])
    assert lines(position, "predicted")[0][0, 1] == pytest.approx(30)
    assert lines(velocity, "predicted")[0][0, 1] == pytest.approx(0.03)
    final = flown.scatter.closed_loop
    assert lines(position, "flown")[1][-1, 1] == pytest.approx(3e3 * final[:, 1].std(), rel=1e-3)
    radius = 3e3 * np.linalg.eigvalsh(np.cov(final[:, :3].T))[-1] ** 0.5
    assert lines(widest, "flown")[0][-1, 1] == pytest.approx(radius, rel=1e-3)
    marks = {line.get_label(): line.get_xdata()[0] for line in drawn["dv_histogram"].axes[0].lines}
    assert marks["designed ΔV99 bound"] == pytest.approx(1e3 * design.dv99_bound)
    assert marks["flown ΔV99"] == pytest.approx(1e3 * flown.dv99)


def test_limits_are_drawn_where_they_apply(drawn):
    assert np.allclose(lines(drawn["spread"].axes[2], "limit"), [[[40, 30]]])
    position, velocity = drawn["skewness"].axes
    assert np.allclose(lines(position, "limit"), [[[40, -0.5]], [[40, 0.5]]])
    assert not lines(velocity, "limit")
    assert np.allclose(np.abs(lines(drawn["mean"].axes[2], "limit")), [40, 0.02], atol=1e-6)


def test_passes_without_a_trust_region_get_no_panel_for_one(design):
    passes = tuple(Iteration(cost, 0.0, None, None, 0.0, 0.0, True) for cost in (3.0, 2.0))
    cost, _ = figures(replace(design, history=passes), None)["convergence"].axes
    assert lines(cost, "accepted step")[0].tolist() == [[1, 3], [2, 2]]


def test_a_narrow_limit_gets_a_close_up(design):
    tight = design.scenario.changed({"constraints[1].max": 0.01})
    skewed = replace(design, scenario=tight, skewness=design.skewness + 1)
    whole, _, close = figures(skewed, None)["skewness"].axes
    assert whole.get_ylim()[1] > 1
    assert close.get_ylim() == pytest.approx((-0.04, 0.04))


def test_the_parts_of_the_bound_add_up_to_it(design, drawn):
    total = 0
    for axes in drawn["dv_by_node"].axes[:2]:
        factor = 1e6 if "mm/s" in axes.get_ylabel() else 1e3
        total += np.nansum(lines(axes, "predicted")[0][:, 1]) / factor
    assert total == pytest.approx(design.dv99_bound)


def test_ellipses_are_three_sigma_times_the_stated_factor():
    initial = hold().to_dict()["initial"] | {"position": [5, -1, 0], "position_3sigma": "3 m"}
    made = regulator(hold(initial=initial))
    axes = figures(made, None)["trajectory"].axes[0]
    (rings,) = (line for line in axes.lines if "magnified" in line.get_label())
    factor = int(re.sub(r"\D", "", rings.get_label().split("magnified")[1]))
    assert factor > 1
    assert axes.get_xlabel() == "x (km)"
    for node, ring in enumerate(np.split(rings.get_xydata(), 5)):
        offsets = (ring[:-1] - made.mean[node, :2]) / factor
        inverse = np.linalg.inv(made.covariance[node, :2, :2])
        assert np.einsum("ia,ab,ib->i", offsets, inverse, offsets) == pytest.approx(9)
    # Between the nodes, Hill's closed form for a start at rest 5 km above the chief.
    x, y = lines(axes, "mean")[0].T
    angle = np.arccos(np.clip((4 - x / 5) / 3, -1, 1))
    assert y == pytest.approx(-1 + 30 * (np.sin(angle) - angle), abs=1e-5)


def test_another_truth_brings_its_own_limits(scalar):
    truth = scalar[0].scenario.changed({"constraints[0].max_3sigma": 2})
    result = simulate(*scalar, samples=100, truth=truth, workers=1)
    assert np.allclose(lines(figures(scalar[0], result)["spread"].axes[1], "limit"), [[[1, 2]]])


def test_an_unflown_design_is_never_said_to_hold(scalar, tmp_path):
    made = replace(scalar[0], margins=(Margin("spread", 1, "", 0.25, None, 1.0, ""),))
    write_report(made, None, tmp_path / "report.html")
    page = Page(tmp_path / "report.html")
    assert page.text.startswith("chain: not flown")
    assert "holds" not in page.text
    assert "0.25 at most 1 0.75" in page.text
    assert [figure["id"] for figure in page.all("figure")] == UNFLOWN


def test_a_users_text_stays_text_and_their_settings_change_nothing(scalar, tmp_path):
    result = replace(simulate(*scalar, samples=200, workers=1), dv99_bound=1e-3)
    write_report(scalar[0], result, tmp_path / "plain.html")
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30}):
        write_report(scalar[0], result, tmp_path / "styled.html")
        assert matplotlib.rcParams["font.size"] == 30
    assert (tmp_path / "plain.html").read_bytes() == (tmp_path / "styled.html").read_bytes()
    page = Page(tmp_path / "plain.html")
    assert "ΔV99 exceeds the designed bound" in page.text.partition("Margins")[0]
    assert NOTE in page.text
    assert UNIT in page.text
    assert NAME in page.text
    assert not page.all("script")
    lettering = {text for image in page.images() for text in image.itertext()}
    assert f"_$\\no$<b>& 火 ({UNIT})" in lettering


def test_lost_flights_and_changes_are_reported(scalar, tmp_path):
    made, controller = scalar
    # This state reaches infinity long before the second node.
    truth = made.scenario.changed({"dynamics.rates": [["add", "x1", ["mul", 9.0, "x0", "x0"]]]})
    (tmp_path / "verification.json").write_text(
        simulate(made, controller, samples=20, truth=truth, workers=1).to_json()
    )
    write_report(made, Verification.load(tmp_path), tmp_path / "report.html")
    text = Page(tmp_path / "report.html").text
    assert text.startswith("chain: violated")
    for words in ("do not fly", "20 flights could not be propagated", "truth dynamics.rates = "):
        assert words in text


def test_an_axis_without_spread_has_no_shape(design):
    flat = design.covariance * np.outer(*[[1, 1, 0, 1, 1, 0]] * 2)
    made = figures(replace(design, covariance=flat), None)
    x, _, z = lines(made["kurtosis"].axes[0], "predicted")
    assert (x[:, 1] == 3).all()
    assert np.isnan(z[:, 1]).all()
    assert np.nanmax(np.abs(made["trajectory"].axes[1].lines[1].get_ydata())) == 0


@pytest.mark.parametrize(("count", "nodes"), [(32, 2), (2, 1000)])
def test_every_state_and_node_of_a_large_model_is_drawn(scalar, count, nodes):
    scenario, unit = chain(count, nodes), np.tile(np.eye(count), (nodes, 1, 1))
    made = replace(
        scalar[0],
        scenario=scenario,
        times=np.linspace(0, 1, nodes),
        **dict.fromkeys(("mean", "skewness", "kurtosis"), np.ones((nodes, count))),
        **dict.fromkeys(("covariance", "envelope"), unit),
        feedforward=np.zeros((nodes - 1, 1)),
        gain=np.zeros((nodes - 1, 1, count)),
        burn_sigma=np.ones(nodes - 1),
    )
    panels = figures(made, None)["mean"].axes
    names = [text.get_text() for axes in panels for text in axes.get_legend().get_texts()]
    assert names == [f"s{index}" for index in range(count)]
    assert {len(line) for axes in panels for line in lines(axes, "predicted")} == {nodes}


def test_bad_input_is_refused(design, flown):
    with pytest.raises(InputError, match="another design"):
        figures(replace(design, gain=2 * design.gain), flown)
    with pytest.raises(InputError, match="damaged"):
        figures(design, replace(flown, burns=replace(flown.burns, sigma=np.zeros(1))))


def browse(page, scratch):
    """The loaded document, the console's lines, and the addresses that the page asked for."""
    need("chromium")
    # Chromium calls its maker whatever the page, so it resolves no name, and where the system
    # allows has no network at all. It logs a request either way.
    apart = ["unshare", "--map-current-user", "--net"]
    if (
        not shutil.which(apart[0])
        or subprocess.run([*apart, "true"], capture_output=True).returncode
    ):
        apart = []
    flags = FLAGS.split() + ["--no-sandbox"] * (os.geteuid() == 0)
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={scratch / 'profile'}"]
    flags += [f"--log-net-log={scratch / 'net.json'}"]
    done = subprocess.run(
        [*apart, "chromium", *flags, page.as_uri()], capture_output=True, timeout=120, check=True
    )
    events = [
        each.get("params", {}) for each in json.loads((scratch / "net.json").read_text())["events"]
    ]
    asked = [each["url"] for each in events if each.get("initiator") not in (None, "not an origin")]
    logged = done.stderr.decode(errors="replace").splitlines()
    console = [line for line in logged if ":CONSOLE" in line and "source: chrome://" not in line]
    return done.stdout.decode(), console, asked


def test_chromium_logs_no_request_from_the_page(report, tmp_path):
    document, console, asked = browse(report, tmp_path)
    assert document.count("<figure") == len(KEYS)
    assert (console, asked) == ([], [])
    links = [each[key] for _, each in Page(report).tags for key in ("src", "href") if key in each]
    assert all(link.startswith(("data:", "#")) for link in links)


def test_chromium_shows_every_panel_at_full_size_and_would_log_a_request(report, tmp_path):
    probe = """<script>onload = () => {
        const shown = [];
        for (const width of ["390px", "1200px"]) {
            document.documentElement.style.width = width;
            shown.push(document.body.scrollWidth <= document.body.clientWidth);
            shown.push([...document.querySelectorAll("figure img")]
                .filter(image => image.naturalWidth == 360 && image.clientWidth == 360).length);
        }
        document.title = JSON.stringify(shown);
    }</script><img src="stray.png">"""
    text = report.read_text("utf-8").replace("img-src", "script-src 'unsafe-inline'; img-src")
    (tmp_path / "probe.html").write_text(text + probe, "utf-8")
    document, console, _ = browse(tmp_path / "probe.html", tmp_path)
    shown = json.loads(re.search("<title>(.*)</title>", document)[1])
    assert shown == [True, len(Page(report).all("img"))] * 2
    assert len(console) == 1
    assert "stray.png" in console[0]
