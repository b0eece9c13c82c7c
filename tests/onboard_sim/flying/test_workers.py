import os
import shutil
import signal
import socket
import sys

import pytest

from ground.errors import InputError, ToolError
from onboard_sim.flying import workers
from onboard_sim.judging import looks
from onboard_sim.simulate import simulate
from tests.simulation_kit import compiled, hold, loopback_cluster, regulator

SAMPLES = 30_001


@pytest.fixture(scope="module")
def fly(tmp_path_factory):
    folder = tmp_path_factory.mktemp("flight")
    design = regulator(hold(execution={"proportional_pointing": "1 deg"}))
    controller = compiled(design, folder)
    shutil.rmtree(folder)  # a worker could not see it
    return lambda **options: simulate(design, controller, samples=SAMPLES, **options)


@pytest.fixture(scope="module")
def alone(fly):
    return fly(workers=1)


def test_threads_change_no_byte_and_a_seed_changes_the_figures(fly, alone):
    assert fly(workers=2).to_json() == fly(workers=5).to_json() == alone.to_json()
    assert fly(seed=1).dv99 != alone.dv99


def test_batches_of_several_chunks_are_merged_whole(fly, alone, monkeypatch):
    monkeypatch.setattr(looks, "CHUNK", 200)
    result = fly(workers=1)
    assert result.to_json() == fly(workers=3).to_json()
    assert result.convergence.samples.tolist() == alone.convergence.samples.tolist()
    assert result.burns.fired.tolist() == [SAMPLES] * 4
    assert 0 < abs(result.flown_bound - alone.flown_bound) < 6 * alone.flown_bound_error


def test_a_cluster_changes_no_byte_even_when_a_worker_is_killed(fly, alone, tmp_path):
    with loopback_cluster(tmp_path) as cluster:
        address, living = cluster.scheduler_address, [n.pid for n in cluster.workers.values()]
        assert fly(scheduler=address).to_json() == alone.to_json()
        with pytest.raises(FileNotFoundError, match="absent"):  # a job's own, not the cluster's
            list(workers.on_cluster(os.stat, [tmp_path / "absent"], address))

        def kill(done, total):
            if done > total / (len(living) + 1) and living:
                os.kill(living.pop(), signal.SIGKILL)

        assert fly(scheduler=address, observer=kill).to_json() == alone.to_json()
        assert not living


def test_a_cluster_without_workers_is_given_up(fly, tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "IDLE_SECONDS", 0.5)
    with (
        loopback_cluster(tmp_path, workers=0) as cluster,
        pytest.raises(ToolError, match="has had no worker"),
    ):
        fly(scheduler=cluster.scheduler_address)


def test_a_scheduler_that_goes_away_is_named(fly, tmp_path, monkeypatch):
    wait = workers._await
    with loopback_cluster(tmp_path, workers=0) as cluster:
        monkeypatch.setattr(workers, "_await", lambda *given: cluster.close() or wait(*given))
        with pytest.raises(ToolError, match="has stopped or failed"):
            fly(scheduler=cluster.scheduler_address)


def test_a_scheduler_that_is_not_there_is_named(fly, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "CONNECT_SECONDS", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(ToolError, match=f"{address} cannot be reached"):
            fly(scheduler=address)


def test_a_missing_dask_is_named(fly, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ToolError, match=r"dask\[distributed\]"):
        fly(scheduler="any")


def test_workers_do_not_go_with_a_scheduler():
    with pytest.raises(InputError, match="both given"):
        workers.worker_count(2, "any")


def test_the_task_of_a_killed_process_is_run_again(tmp_path):
    def square(number):
        if number == 3 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return number**2

    assert list(workers.in_processes(square, range(6), 2)) == [0, 1, 4, 9, 16, 25]
    assert (tmp_path / "died").exists()


@pytest.mark.parametrize(
    ("job", "task", "words"),
    [(os._exit, 7, r"fault of its own \(EXIT\(7"), (signal.raise_signal, 9, "lack of memory")],
)
def test_processes_that_always_die_end_in_an_error_that_says_how(job, task, words):
    with pytest.raises(ToolError, match=f"keep dying.*{words}"):
        list(workers.in_processes(job, [task], 1))


def test_a_jobs_own_error_is_not_blamed_on_the_processes():
    class OddError(Exception):
        def __init__(self, first, second):  # which pickle cannot call again
            super().__init__(f"{first} and {second}")

    def fail(_):
        raise OddError(1, 2)

    with pytest.raises(ToolError, match="a worker failed with OddError: 1 and 2"):
        list(workers.in_processes(fail, [0], 1))


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({"cpu.max": "max 100000"}, 8),
        ({"cpu.max": "150000 100000"}, 2),
        ({"a/cpu.max": "300000 100000", "a/b/cpu.max": "max 100000"}, 3),
        ({"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"}, 1),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 8),
    ],
)
def test_the_default_count_of_workers_honours_a_quota(tmp_path, monkeypatch, files, cores):
    for name, text in (files | {"membership": "0::/a/b"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr("ground.world.dynamics.cores.CONTROL_GROUPS", tmp_path)
    monkeypatch.setattr("ground.world.dynamics.cores.MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    assert workers.worker_count(None, None) == cores
