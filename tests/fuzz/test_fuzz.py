import re
import subprocess

import pytest

from tests.flight_kit import lack, need, run
from tests.fuzz.run import HERE, SANITIZED, TARGETS, build


@pytest.mark.parametrize("target", TARGETS)
def test_a_short_seeded_run_finds_nothing(tmp_path, target):
    need("clang")
    probe = [*SANITIZED, HERE / "entry.c", "-Wl,--unresolved-symbols=ignore-all"]
    if subprocess.run(probe, cwd=tmp_path, capture_output=True).returncode:
        lack("clang's libFuzzer and sanitizers")
    log = run(
        *build(target, tmp_path),
        "-seed=1",
        f"-runs={1000 if target == 'navigator' else 10000}",
        cwd=tmp_path,
    )
    started, ended = (int(re.search(rf"{mark} +cov: (\d+)", log)[1]) for mark in ("INITED", "DONE"))
    assert ended > started
