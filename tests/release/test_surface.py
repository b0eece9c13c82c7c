"""A program written against a release keeps working: additions pass, and a removal fails."""

from pathlib import Path

import pytest

from tests.release.surface import surface

RELEASES = sorted(Path(__file__).parent.glob("*.txt"))


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_all_that_a_release_offered_is_still_offered(release):
    promised = release.read_text("utf-8").splitlines()
    assert {line.split()[0].split(".")[0] for line in promised} == {
        *("python", "command", "scenario", "c")
    }
    assert sorted(set(promised) - set(surface())) == []
