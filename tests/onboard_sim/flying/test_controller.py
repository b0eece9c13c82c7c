import multiprocessing
import shutil
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

from codegen.export import export
from ground.errors import InputError, ToolError
from onboard_sim.flying.controller import HostController
from tests.flight_kit import law, states_at, synthetic, tiny

HALO = synthetic()


@pytest.fixture(scope="module")
def controller(tmp_path_factory):
    return HostController(export(HALO, tmp_path_factory.mktemp("flight")).folder)


def test_it_flies_the_law(controller):
    for node in range(18):
        states = states_at(HALO, node, 50)
        commands = controller.command(node, states)
        np.testing.assert_allclose(commands.burns, law(HALO, node, states), rtol=0, atol=1e-17)
        assert not commands.refused.any()


def test_any_memory_layout_gives_the_same_burns(controller):
    states = states_at(HALO, 2, 40)
    wide = np.repeat(np.repeat(states, 2, 0), 3, 1)
    frozen = np.frombuffer(states.tobytes()).reshape(40, 6)
    for same in (np.asfortranarray(states), wide[::2, ::3], states.astype(">f8"), frozen):
        assert (controller.command(2, same).burns == controller.command(2, states).burns).all()
    assert controller.command(2, states[:0]).burns.shape == (0, 3)


def test_each_row_is_judged_alone(controller):
    states = np.r_[states_at(HALO, 0, 2), states_at(HALO, 0, 1, radius=3)]
    states[1, 4] = np.nan
    commands = controller.command(0, states)
    assert commands.refused.tolist() == [False, True, False]
    assert commands.outside.tolist() == [False, False, True]
    assert commands.burns.any(axis=1).tolist() == [True, False, True]


@pytest.mark.parametrize("node", [-1, 18, 2**32])
def test_a_node_without_a_burn_is_refused(controller, node):
    assert controller.command(node, states_at(HALO, 0, 2)).refused.all()


@pytest.mark.parametrize("shape", [(6,), (4, 5), (2, 2, 6)])
def test_a_wrong_shape_never_reaches_the_c(controller, shape):
    with pytest.raises(InputError, match=r"takes \(count, 6\)"):
        controller.command(0, np.zeros(shape))


def test_float32_flies_the_rounded_table(tmp_path):
    export(tiny(), tmp_path, "float32")
    commands = HostController(tmp_path).command(1, [[110, 1.5], [1e39, 0]])
    assert commands.burns[0, 0] == float(np.float32(-0.1)) != -0.1
    assert commands.refused.tolist() == [False, True]


def test_it_flies_what_the_folder_holds_and_not_a_cached_library(tmp_path):
    export(tiny(), tmp_path)
    first = HostController(tmp_path)
    source = tmp_path / "tiny_gains.c"
    source.write_text(source.read_text().replace("-0.125", "0.125"))
    spoiled = HostController(tmp_path)
    other = synthetic("tiny", 3, 2, 1)
    export(other, tmp_path)
    burns = [
        c.command(0, [[108, 1]]).burns[0, 0] for c in (first, spoiled, HostController(tmp_path))
    ]
    assert burns == [-0.5, 1.5, pytest.approx(law(other, 0, np.array([108, 1]))[0])]


def test_two_controllers_in_threads_agree_with_serial_runs(controller, tmp_path):
    export(synthetic("other", seed=1), tmp_path, "float32")
    states = states_at(HALO, 0, 20000)
    other = HostController(tmp_path)
    jobs = [(each, node) for node in range(18) for each in (controller, other)]

    def fly(job):
        return job[0].command(job[1], states).burns.tobytes()

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(fly, jobs)) == list(map(fly, jobs))


def test_it_works_in_a_process_that_cannot_see_the_folder(tmp_path):
    controller = HostController(export(tiny(), tmp_path / "flight").folder)
    shutil.rmtree(tmp_path / "flight")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert pool.submit(controller.command, 0, [[108, 1]]).result().burns == -0.5


def test_a_broken_export_or_a_missing_compiler_is_named(tmp_path, monkeypatch):
    export(synthetic("uncompiled", 2, 1, 1), tmp_path)
    monkeypatch.setenv("CC", "no-such-cc")
    with pytest.raises(ToolError, match="no-such-cc was not found"):
        HostController(tmp_path)
    (tmp_path / "uncompiled_gains.c").unlink()
    with pytest.raises(InputError, match="sigmasteer export"):
        HostController(tmp_path)
