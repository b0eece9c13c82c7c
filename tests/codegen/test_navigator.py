"""The exported navigator, against an extended Kalman filter in NumPy and SciPy."""

import re
from dataclasses import replace

import numpy as np
import pytest
import sympy
from scipy.integrate import solve_ivp

import sigmasteer
from codegen.compiler import compile_and_load
from codegen.export import export
from codegen.image import with_crc
from codegen.navigator.image import HEADER
from codegen.status import Status
from ground.errors import InputError
from ground.problem.scenario import Scenario, mission_of
from tests.flight_kit import SAMPLES, STRICT, need, run
from tests.manual_kit import blocks
from tests.simulation_kit import HILL, hold, regulator, sighted

SECOND = 1_000_000


class Navigator:
    """An export's navigator, as its own headers declare it. Its bytes move after every call."""

    def __init__(self, flight):
        self.flight, self.stem = flight, f"{flight.name}_navigator"
        paths = *flight.folder.glob("*.[ch]"), *flight.folder.glob("navigator/*.[ch]")
        files = {path.name: path.read_text() for path in paths}
        text = "".join(
            files[name] for name in ("sgs_config.h", "sgs_controller.h", f"{self.stem}.h")
        )
        text = re.sub(r"(?s)/\*.*?\*/|#ifdef __cplusplus.*?#endif", "", text)
        text = re.sub(r"\b(\d+)u\b", r"\1", re.sub(r"(?m)^#(?!define \w+ \d+u).*$", "", text))
        text = text.replace("extern const", "extern") + f"extern sgs_table {flight.name}_table;"
        self.ffi, self.c = compile_and_load(files, text, ["-std=c99", "-lm"])
        self.restart()

    def restart(self):
        self.it = self.ffi.new(f"{self.stem} *")
        assert self.call("init") == "OK"
        self.epoch = getattr(self.c, f"{self.stem}_compiled").epoch
        return self

    def call(self, name, *arguments, data=()):
        status = getattr(self.c, f"{self.stem}_{name}")(*data, self.it, *arguments)
        self.it = self.ffi.new(f"{self.stem} *", self.it[0])
        return Status(status).name

    def at(self, seconds):
        return self.epoch + round(seconds * SECOND)

    def found(self, seconds):
        """The state and its covariance."""
        nx = self.flight.nx
        state, root = self.ffi.new("sgs_real[]", nx), self.ffi.new("double[]", nx * nx)
        time, whole = self.at(seconds), self.ffi.new("double[]", nx)
        assert (
            self.call("predict", time, state) == self.call("uncertainty", time, whole, root) == "OK"
        )
        root = np.reshape(list(root), (nx, nx))
        return np.array(list(state)), root @ root.T

    def load(self, image, room=1000):
        self.data, self.memory = self.ffi.new(f"{self.stem}_data *"), self.ffi.new("double[]", room)
        table = self.ffi.addressof(self.c, f"{self.flight.name}_table")
        load = getattr(self.c, f"{self.stem}_load")
        return Status(load(self.data, self.memory, room, table, bytes(image), len(image))).name

    @property
    def bytes(self):
        return bytes(self.ffi.buffer(self.it))


def built(design, folder, precision="float64"):
    return Navigator(export(design.schedule, folder, precision, design=design))


@pytest.fixture(scope="module")
def craft(tmp_path_factory):
    return built(sighted(), tmp_path_factory.mktemp("flight"))


class Kalman:
    """The textbook filter, with every derivative by differences."""

    def __init__(self, rates, mean, covariance, noise=0.0, time=0.0):
        self.rates, self.noise, self.time = rates, noise, time
        self.x, self.p = np.array(mean, float), np.array(covariance, float)
        self.steps = np.sqrt(np.diag(self.p)) / 100

    def slopes(self, function, x):
        pairs = zip(np.diag(self.steps), self.steps, strict=True)
        return np.transpose([(function(x + d) - function(x - d)) / (2 * h) for d, h in pairs])

    def to(self, time):
        def rates(t, y):
            x, p = y[:n], y[n:].reshape(n, n)
            a = self.slopes(lambda x: self.rates(t, x), x)
            return np.r_[self.rates(t, x), (a @ p + p @ a.T + self.noise * (t > 0)).ravel()]

        n, span, start = len(self.x), (self.time, time), np.r_[self.x, self.p.ravel()]
        sizes = 1e-7 * np.r_[self.steps, np.outer(self.steps, self.steps).ravel()]
        end = solve_ivp(rates, span, start, "DOP853", rtol=1e-11, atol=sizes).y[:, -1]
        self.x, self.p, self.time = end[:n], end[n:].reshape(n, n), time
        return self

    def take(self, function, value, variance):
        h, residual = self.slopes(function, self.x), value - function(self.x)
        total = h @ self.p @ h + variance
        gain = self.p @ h / total
        self.x, self.p = self.x + gain * residual, self.p - total * np.outer(gain, gain)
        return residual, total

    def assert_is(self, navigator, tolerance=1e-3):
        state, covariance = navigator.found(self.time)
        nx = len(state)
        whiten = np.linalg.inv(np.linalg.cholesky(self.p[:nx, :nx]))
        assert np.abs(whiten @ (state - self.x[:nx])).max() < tolerance
        assert np.abs(whiten @ covariance @ whiten.T - np.eye(nx)).max() < tolerance


def test_it_is_the_extended_filter_and_reports_each_innovation(craft):
    craft.restart()
    sigmas, noise = [0.01] * 3 + [1e-5] * 3 + [0.001], np.diag([0, 0, 0, 1, 1, 1, 0]) * 1e-14
    right = Kalman(
        lambda t, x: np.r_[HILL @ x[:6], 0], np.eye(7)[1] * -1, np.diag(sigmas) ** 2, noise
    )
    angles = (
        lambda x: np.arctan2(-x[1], -x[0]),
        lambda x: np.arcsin(-x[2] / np.linalg.norm(x[:3])),
    )
    for time, distance, bearing in (0, 1.004, [1.575, 0.003]), (333.3, 1.001, [1.572, -0.002]):
        reported = right.to(time).take(lambda x: np.linalg.norm(x[:3]) + x[6], distance, 1e-6)
        assert craft.call("measure", craft.at(time), 0, [distance]) == "OK"
        assert (craft.it.innovation[0], craft.it.innovation_variance[0]) == pytest.approx(
            reported, 1e-4
        )
        reported = [right.take(*pair, 1e-6)[0] for pair in zip(angles, bearing, strict=True)]
        assert craft.call("measure", craft.at(time), 1, bearing) == "OK"
        assert list(craft.it.innovation) == pytest.approx(reported, 1e-4)
    right.to(600).x[3] += 1e-3
    right.p[3:6, 3:6] += np.diag([1e-6, 1e-5, 1e-5]) ** 2
    assert craft.call("burn", craft.at(600), [1e-3, 0, 0]) == "OK"
    right.to(3000).assert_is(craft)


def test_what_it_cannot_take_is_reported_and_spoils_nothing(craft):
    assert craft.restart().call("measure", craft.at(10), 0, [1.0]) == "OK"
    before, state = craft.bytes, craft.ffi.new("sgs_real[6]")
    refusals = [
        craft.call("measure", craft.at(9), 0, [1.0]),
        craft.call("predict", 2**63 - 1, state),
        craft.call("burn", 10**16, [0, 0, 0]),
        craft.call("measure", craft.at(20), 1, [1.57, np.nan]),
        craft.call("burn", craft.at(20), [np.inf, 0, 0]),
        craft.call("measure", craft.at(20), 2, [1.0]),
        craft.call("burn", craft.at(20), craft.ffi.NULL),
    ]
    assert refusals == ["BAD_TIME"] * 2 + ["TOO_FAR"] + ["BAD_STATE"] * 2 + ["BAD_ARGUMENT"] * 2
    assert craft.bytes == before
    assert craft.call("measure", craft.at(10), 1, [1.0, 0.005]) == "REJECTED"
    assert craft.it.rejected == 1 and craft.it.innovation[0] == pytest.approx(1 - np.pi / 2)
    assert craft.found(10)[0][[0, 2]] == pytest.approx([0, -0.005], abs=1e-4)


def test_a_held_burn_saturates_ends_at_its_node_and_has_a_timing_error(tmp_path):
    scenario = hold(
        filter={"measurements": [{"kind": "position", "sigma": 1, "every": 600}]},
        execution={"proportional_magnitude": 0.1, "max_burn": 1e-7, "timing": 30},
        disturbance={
            "kicks": [{"at": [900], "velocity_3sigma": 3e-5}],
            "covariance": (1e-11 * np.eye(6)).tolist(),
        },
    ).changed({"dynamics.control": "held", "initial.coast": 500})
    navigator = built(regulator(scenario), tmp_path)
    start = np.diag([0.01] * 3 + [1e-5] * 3 + [1e-8]) ** 2
    right = Kalman(
        lambda t, x: np.r_[HILL @ x[:6], 0] + x[6] * np.eye(7)[3], -np.eye(7)[1], start, time=-500
    )
    right.p[6, 6], switch = 0, np.diag(np.eye(7)[3]) * (30 * 1e-7) ** 2
    jump = 1e-11 * np.diag([1] * 6 + [0])

    assert navigator.call("burn", 0, [5e-7, 0, 0]) == "OK"
    right.to(0).x[6], right.p[6, 6] = 1e-7, 1e-16
    right.p += switch
    right.to(600).p += jump + switch
    right.x[6] = right.p[6] = right.p[:, 6] = 0
    right.to(900).p[3:6, 3:6] += 1e-10 * np.eye(3)
    right.to(1200).p += jump
    right.assert_is(navigator)


def test_the_ephemeris_a_station_and_an_uncertain_force_are_the_scenarios(tmp_path):
    station = {"latitude": "35 deg", "longitude": "-117 deg"}
    scenario = Scenario(
        name="probe",
        dynamics={
            **{
                "model": "ephemeris",
                "centre": "Earth",
                "bodies": ["Moon"],
                "gravity": {"degree": 2},
            },
            "radiation_pressure": {"cr_area_to_mass": 0.02, "cr_area_to_mass_3sigma": 0.009},
        },
        initial={
            **{"epoch": "2026-03-20T00:00:00 TDB", "state": [0, 42164, 0, -3.0747, 0, 0.1]},
            **{"position_3sigma": 0.3, "velocity_3sigma": 3e-6},
        },
        target={"position": [0, 42164, 0]},
        schedule={"duration": "3 d", "nodes": 3},
        filter={
            "measurements": [{"kind": "range_rate", "to": station, "sigma": 1e-7, "every": "1 d"}]
        },
    )
    navigator, dynamics = built(regulator(scenario), tmp_path), mission_of(scenario).dynamics
    time, start = 200_000.0, np.array([[0, 42164, 0, -3.0747, 0, 0.1, 0.02]])
    (end,), (matrix,) = dynamics.flow_matrices(start, 0, time)  # through two eclipses
    covariance = matrix @ np.diag([0.1] * 3 + [1e-6] * 3 + [0.003]) ** 2 @ matrix.T
    right = Kalman(None, end, covariance, time=time)
    right.assert_is(navigator, 0.02)

    site = dynamics.station_states(*np.radians([35, -117]), 0, time)[0][0]
    sight, velocity = (end[:6] - site).reshape(2, 3)
    assert (
        navigator.call("measure", navigator.at(time), 0, [sight @ velocity / np.linalg.norm(sight)])
        == "OK"
    )
    assert abs(navigator.it.innovation[0]) < 5e-9
    assert navigator.call("burn", navigator.at(3 * 86400) + 1, [0, 0, 0]) == "BAD_TIME"


def test_no_step_passes_over_a_pulse_or_a_switch(tmp_path):
    x, v, t = sympy.symbols("x v t")
    pulse = sympy.exp(-(((t - 3.3) / 0.001) ** 2)) / (0.001 * np.pi**0.5)
    switch = sympy.Piecewise((2, t > 7.7), (0, True))
    scenario = Scenario(
        name="cart",
        dynamics=sigmasteer.equations({x: v, v: pulse + switch}, time=t, impulse=[v]),
        initial={"state": [0, 0], "state_3sigma": [0.003, 0.003]},
        target={"state": [0, 0]},
        schedule={"duration": 10, "nodes": 2},
        filter={"measurements": [{"kind": "expression", "value": x**2, "sigma": 1, "every": 5}]},
    )
    navigator = built(regulator(scenario.changed({"filter.second_order": 4})), tmp_path)
    assert navigator.found(10)[0] == pytest.approx([6.7 + 2.3**2, 1 + 4.6], abs=1e-5)

    # For x of variance P about 0, x² has the mean P and the variance 2P².
    tuned = regulator(scenario.changed({"filter.second_order": 4, "initial.state_3sigma": [6, 1]}))
    navigator = built(tuned, tmp_path)
    assert navigator.call("measure", 0, 0, [5.0]) == "OK"
    assert (navigator.it.innovation[0], navigator.it.innovation_variance[0]) == (5 - 4, 1 + 4 * 32)


def test_an_upload_flies_once_it_is_adopted_by_its_crc(craft, tmp_path):
    design, tuning = sighted(), {"filter.measurements[0].sigma": "30 m"}
    new = export(design.schedule, tmp_path, design=design, tuning=tuning)
    assert craft.restart().load(new.read(new.navigator_image)) == "OK"
    uploaded = {"data": [craft.data]}
    assert craft.call("measure_with", 0, 0, [1.0], **uploaded) == "NOT_STAGED"
    assert craft.call("adopt", craft.flight.navigator_crc32, **uploaded) == "NOT_STAGED"
    assert craft.call("adopt", new.navigator_crc32, **uploaded) == "OK"
    assert craft.call("measure", 0, 0, [1.0]) == "NOT_STAGED"
    assert craft.call("measure_with", 0, 0, [1.0], **uploaded) == "OK"
    assert craft.it.innovation_variance[0] == pytest.approx(0.03**2 + 0.01**2 + 0.001**2)


def test_the_stored_image_of_format_1_still_loads(craft):
    image = (SAMPLES / "craft_navigator.bin").read_bytes()
    # Its table's last bits depend on the machine's linear algebra, so it is bound to this one.
    assert craft.load(with_crc(image[:12] + craft.flight.crc32.to_bytes(4) + image[16:-4])) == "OK"
    assert craft.call("init_with", data=[craft.data]) == "OK"
    assert list(craft.it.d) == pytest.approx([1e-4] * 3 + [1e-10] * 3 + [1e-6])


def test_no_damaged_or_foreign_image_is_loaded(craft, tmp_path):
    image = craft.flight.read(craft.flight.navigator_image)
    assert (craft.load(image), craft.load(image, room=9)) == ("OK", "NO_ROOM")
    for at in range(len(image)):
        flipped = image[:at] + bytes([image[at] ^ 1 << at % 8]) + image[at + 1 :]
        assert "OK" not in (craft.load(flipped), craft.load(image[:at]))
    assert not any(craft.memory) and craft.data.values == craft.ffi.NULL

    def with_value(place, value):
        at = HEADER.size + 8 * 2 + 8 * place
        return with_crc(image[:at] + np.array(value, ">f8").tobytes() + image[at + 8 : -4])

    layout = craft.flight.read("navigator/craft_navigator_layout.h").decode()
    at = {name: int(place) for name, place in re.findall(r"AT_(\w+) (\d+)u", layout)}
    spoiled = (at["WHITE"], np.nan), (at["SIGMA"], 0), (at["GATE"], -1), (at["STOPS"], 1e12)
    assert [craft.load(with_value(*each)) for each in spoiled] == ["BAD_VALUE"] * 3 + ["BAD_ORDER"]

    design = sighted()
    others = {
        "BAD_TABLE": (replace(design, gain=2 * design.gain), {}),
        "BAD_CONVENTIONS": (design, {"filter.measurements[1].bias_sigma": "1 mrad"}),
    }
    for status, (other, tuning) in others.items():
        flight = export(other.schedule, tmp_path, design=other, tuning=tuning)
        assert craft.load(flight.read(flight.navigator_image)) == status


@pytest.mark.parametrize(
    ("tuning", "message"),
    [
        ({"filter.cutoff": 5}, "no part of a navigator's tuning"),
        ({"filter.gate": np.int64(0)}, "tuning's filter.gate"),
        ("filter.gate=5", "no table of plain values"),
    ],
)
def test_a_bad_tuning_is_named(tmp_path, tuning, message):
    with pytest.raises(InputError, match=message):
        export(sighted().schedule, tmp_path, design=sighted(), tuning=tuning)
    assert not list(tmp_path.iterdir())


def test_it_is_clean_flight_c_as_is_the_manuals_program(tmp_path):
    need("clang", "cppcheck", "nm", "c++")
    flight = export(sighted().schedule, tmp_path, "float32", design=sighted()).folder
    (flight / "manual.c").write_text("\n".join(blocks("navigator.md", "c")))
    units = "navigator/craft_navigator.c", "navigator/craft_navigator_loader.c"
    bench, includes = "link/navigator/craft_navigator_link.c", ("-I.", "-Inavigator", "-Ilink")
    flags = *STRICT, "-Wvla", "-Wshadow", "-Wcast-qual", *includes
    run("clang", "-std=c99", *flags, "-fsyntax-only", *units, bench, "manual.c", cwd=flight)
    run("c++", "-xc++", *flags, "-fsyntax-only", "navigator/craft_navigator.h", cwd=flight)
    run("cc", "-std=c99", "-O2", "-fno-pic", *flags, "-c", *units, cwd=flight)
    symbols = re.findall(r"(\w) (\S+)\n", run("nm", *flight.glob("*.o")))
    assert {kind.upper() for kind, _ in symbols} <= set("TRU")
    assert not {name for _, name in symbols} & {"malloc", "calloc", "free"}
    checks = "--enable=warning,performance,portability", "--std=c99", "--quiet"
    assert run("cppcheck", *checks, *includes, *units, bench, cwd=flight) == ""
    bodies = re.findall(r"^\{$.*?^\}$", (flight / units[0]).read_text(), re.M | re.S)
    assert sorted(body.count("\n") for body in bodies)[-2] <= 60  # the longest is a tableau
