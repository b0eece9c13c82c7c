import json
import shutil
from dataclasses import replace

import pytest

from codegen.export import Export, export
from codegen.folder import remove_files
from codegen.standing import NOTICE, RECORD, Standing, Trial, read_standing, stamp, with_history
from ground.errors import InputError
from tests.flight_kit import RELEASED, SAMPLES, tiny

HOLDS, OPEN, VIOLATED = "holds", "too close to tell", "violated"


def trial(verdict, samples=1000, crc32=1, **others):
    given = {"seed": 0, "precision": "float64", "digest": "a"} | others
    return Trial(verdict=verdict, samples=samples, crc32=crc32, **given)


@pytest.mark.parametrize(
    ("trials", "verdict"),
    [
        ([], "never flown"),
        ([trial(HOLDS)], HOLDS),
        ([trial(HOLDS), trial(OPEN, 20)], HOLDS),
        ([trial(OPEN), trial(HOLDS, 20)], OPEN),
        ([trial(OPEN), trial(HOLDS, seed=1)], OPEN),
        ([trial(OPEN), trial(HOLDS, 2000)], HOLDS),
        ([trial(VIOLATED), trial(HOLDS, 2000)], VIOLATED),
        ([trial(VIOLATED), trial(HOLDS, 2000, conditions="smaller sigmas")], VIOLATED),
        ([trial(HOLDS), trial(VIOLATED, conditions="missed-burn:3")], HOLDS),
        ([trial(HOLDS, conditions="smaller sigmas")], "never flown"),
        ([trial(HOLDS, digest="b")], "never flown"),
        ([trial(HOLDS, crc32=2)], "never flown"),
        ([trial(VIOLATED, crc32=2)], VIOLATED),
        ([trial(VIOLATED, crc32=2), trial(HOLDS)], VIOLATED),
        ([trial(VIOLATED, crc32=2, precision="float32"), trial(OPEN)], VIOLATED),
        ([trial(VIOLATED, crc32=2, precision="float32"), trial(HOLDS)], HOLDS),
        ([trial(HOLDS, navigator=7)], "never flown"),
        ([trial(VIOLATED, navigator=7), trial(OPEN)], VIOLATED),
        ([trial(VIOLATED, navigator=7), trial(HOLDS)], HOLDS),
    ],
)
def test_only_fair_runs_decide_and_every_run_is_listed(trials, verdict):
    standing = Standing("tiny", "0", "float64", 1, "a").after(*trials, *trials)
    assert standing.verdict == verdict
    assert standing.summary().startswith(verdict)
    assert "\n".join(standing.lines()).count(" flights, seed ") == len(trials)


def test_a_stamp_changes_no_code_and_outlasts_another_export(tmp_path):
    flight = export(tiny(), tmp_path)
    assert "Standing: never flown" in (tmp_path / NOTICE).read_text()
    code = {path: path.read_bytes() for path in tmp_path.rglob("*.[chb]*")}
    stamp(tmp_path, trial(VIOLATED, crc32=flight.crc32, limits=("spread\nof x",)))
    assert code == {path: path.read_bytes() for path in code}
    assert (Export.load(tmp_path), flight.altered()) == (flight, [])

    export(tiny(), tmp_path, "float32")
    assert "Standing: violated (spread of x) in 1,000" in (tmp_path / NOTICE).read_text()
    assert json.loads((tmp_path / RECORD).read_text())["verdict"] == VIOLATED
    export(replace(tiny(), gain=2 * tiny().gain), tmp_path)
    assert read_standing(tmp_path).trials == ()
    remove_files(tmp_path)
    assert not tmp_path.exists()


def test_an_edited_design_loses_its_verdict(tmp_path):
    flight = export(tiny(), tmp_path)
    assert stamp(tmp_path, trial(HOLDS, crc32=flight.crc32)).verdict == HOLDS
    assert read_standing(tmp_path, "edited").verdict == "never flown"
    export(tiny(), tmp_path, digest="edited")
    assert read_standing(tmp_path).verdict == "never flown"


@pytest.mark.parametrize(("old", "new"), [("1000", '"many"'), ("holds", "fine"), ("{", "[")])
def test_a_damaged_record_shows_nothing(tmp_path, old, new):
    flight = export(tiny(), tmp_path)
    stamp(tmp_path, trial(HOLDS, crc32=flight.crc32))
    (tmp_path / RECORD).write_text((tmp_path / RECORD).read_text().replace(old, new))
    assert read_standing(tmp_path).verdict == "never flown"
    assert flight.altered() == [RECORD]


def test_an_edited_record_keeps_its_violations_and_nothing_else(tmp_path):
    flight = export(tiny(), tmp_path)
    stamp(tmp_path, trial(OPEN, crc32=flight.crc32))
    (tmp_path / RECORD).write_text((tmp_path / RECORD).read_text().replace(OPEN, HOLDS))
    assert read_standing(tmp_path).verdict == "never flown"
    stamp(tmp_path, trial(VIOLATED, crc32=flight.crc32))
    (tmp_path / RECORD).write_text((tmp_path / RECORD).read_text() + " ")
    export(tiny(), tmp_path)
    assert read_standing(tmp_path).verdict == VIOLATED


def test_edited_flight_code_neither_has_nor_gives_a_verdict(tmp_path):
    flight = export(tiny(), tmp_path)
    stamp(tmp_path, trial(HOLDS, crc32=flight.crc32))
    (tmp_path / "cortex_m4/board.h").write_text("")
    assert read_standing(tmp_path).verdict == HOLDS
    source = tmp_path / "tiny_gains.c"
    source.write_text(source.read_text().replace("-0.125", "-0.126"))
    assert "as it stands (changes to tiny_gains.c)" in read_standing(tmp_path).summary()
    stamp(tmp_path, trial(VIOLATED, crc32=flight.crc32))
    export(tiny(), tmp_path)
    assert read_standing(tmp_path).verdict == HOLDS
    assert "under changes to tiny_gains.c" in (tmp_path / NOTICE).read_text()


def test_a_released_export_can_be_stamped(tmp_path):
    shutil.copytree(RELEASED, tmp_path, dirs_exist_ok=True)
    flight = Export.load(tmp_path)
    assert read_standing(tmp_path).verdict == "never flown"
    stamp(tmp_path, trial(HOLDS, crc32=flight.crc32))
    assert (read_standing(tmp_path).verdict, Export.load(tmp_path)) == (HOLDS, flight)


def test_a_folder_without_an_export_has_no_standing(tmp_path):
    with pytest.raises(InputError, match="no complete export"):
        stamp(tmp_path, trial(HOLDS))


def test_a_record_of_format_1_is_read_whole(tmp_path):
    shutil.copy(SAMPLES / "sgs_standing_format_1.json", tmp_path / RECORD)
    stored = json.loads((tmp_path / RECORD).read_text())
    table = Standing(*(stored[key] for key in ("name", "design_id", "precision", "crc32")))
    standing = with_history(table, tmp_path)
    assert (standing.verdict, standing.deciding.samples) == (stored["verdict"], 8000)
    written = json.loads(standing.files()[RECORD])
    assert written["trials"] == [each | {"navigator": 0} for each in stored["trials"]]
