"""An upload must be for the craft's body and frame, whichever release made it or the loader."""

import struct
import zlib
from dataclasses import replace

import numpy as np
import pytest
import sympy

import sigmasteer
from codegen.export import Export, export, is_export_of
from codegen.image import crc32_of, decode, encode, with_crc
from codegen.status import Status
from codegen.table import design_id, make_table
from ground.errors import InputError
from tests.flight_kit import RELEASED, STRICT, Store, placed, run, tiny, year_long

EARTH, MARS = 398600.4418, 42828.37
EARTH_MOON, SUN_EARTH = [0.01215, 384400, 375190], [3.04e-6, 1.496e8, 5.02e6]


def image_of(schedule):
    return encode(make_table(schedule, "float32"))


def taken(store, image):
    status = store.load(image)
    assert status in (Status.OK, Status.BAD_CONVENTIONS)
    return store.activate(crc32_of(image)) is Status.OK


@pytest.fixture(scope="module")
def unplaced(tmp_path_factory):
    return Store(export(tiny(), tmp_path_factory.mktemp("flight"), "float32"))


@pytest.fixture
def store(unplaced):
    unplaced.c.sgs_store_init(unplaced.pointer, unplaced.table, unplaced.memory, 200)
    return unplaced


@pytest.mark.parametrize(
    ("flown", "upload", "fits"),
    [
        (placed("EARTH", body=[EARTH]), placed("MARS", body=[MARS]), False),
        (placed("EARTH", body=[EARTH]), placed(body=[4.9e-9]), False),
        (placed("EARTH", body=[EARTH]), placed(body=[398600.4355]), True),
        (placed("EARTH", "EME2000"), placed("EARTH", "TEME"), False),
        (placed("EARTH", "EME2000"), placed("EARTH"), True),
        (placed("EARTH", "ICRF"), placed("MOON", "ICRF"), False),
        (placed(body=EARTH_MOON), placed(body=SUN_EARTH), False),
        (placed(body=EARTH_MOON), placed(body=[0.012150585, 384748, 375700]), True),
        (placed(body=EARTH_MOON), placed(body=[0.01215, 389703, 382981]), False),
        (placed(body=[4.9e-9, 4e-4]), placed(body=[4.9e-9, -4e-4]), False),
        (placed(body=[5.2e-9]), placed(body=[4.9e-9]), False),
        (placed("BENNU", body=[5.2e-9]), placed("BENNU", body=[4.9e-9]), True),
        (placed("MOON", "ICRF", epoch_tdb=-5.0), year_long(), True),
    ],
)
def test_only_a_table_for_the_same_place_is_taken(store, flown, upload, fits):
    assert taken(store, image_of(flown))
    assert taken(store, image_of(upload)) == fits


def test_no_chain_of_uploads_leads_to_another_place(store):
    assert taken(store, image_of(placed("EARTH", "EME2000", [EARTH])))
    assert taken(store, image_of(tiny()))
    assert not taken(store, image_of(placed("MARS")))
    assert not taken(store, image_of(placed(frame="TEME")))
    assert taken(store, image_of(placed(body=[1.008 * EARTH])))
    assert not taken(store, image_of(placed(body=[1.016 * EARTH])))


def test_a_table_that_is_only_staged_binds_nothing(store):
    assert store.load(image_of(placed("MARS"))) is Status.OK
    assert taken(store, image_of(placed("EARTH")))


@pytest.mark.parametrize("bad", [np.nan, -np.inf])
def test_a_body_constant_that_is_not_finite_is_refused(store, bad):
    body = bytearray(image_of(placed("EARTH"))[:-4])
    struct.pack_into(">f", body, 240, bad)
    assert store.load(with_crc(bytes(body))) is Status.BAD_VALUE
    with pytest.raises(InputError, match=Status.BAD_VALUE.meaning):
        decode(with_crc(bytes(body)))


def test_the_same_numbers_at_another_epoch_or_in_other_axes_are_another_design():
    schedules = tiny(), placed(frame="TEME"), placed(frame="ICRF"), placed(epoch="2031-07-19")
    assert len(set(map(design_id, schedules))) == len(schedules)


def test_a_burn_through_an_impulse_matrix_keeps_the_released_conventions():
    x, v, t = sympy.symbols("x v t")
    units = {x: "m", v: "m/s", t: "s"}
    model = sigmasteer.equations({x: v, v: 0}, impulse=[[0], [1 / 500]], time=t, units=units)
    schedule = replace(tiny(), controls=model.build().controls, frame="the model's own")
    released = """[[["x", "m"], ["v", "m/s"]], [["u1", "m/s"]], "s", "the model's own", true]"""
    assert make_table(schedule, "float32").conventions == zlib.crc32(released.encode())


# A flight program that uses only what release 0.1.0 declared. It prints a burn for each upload.
PROGRAM = """
#include <stdio.h>
#include "craft_gains.h"
#include "sgs_loader.h"
#define ROOM SGS_TABLE_VALUES(craft_NODES, craft_NX, craft_NU)
int main(int count, char **paths)
{
    static const sgs_real state[6] = {7000.5f, 0, 0, 0, 7.5f, 0};
    static sgs_real memory[2 * ROOM], burn[3];
    static uint8_t image[SGS_IMAGE_BYTES(ROOM)];
    static sgs_store store;
    if (sgs_store_init(&store, &craft_table, memory, 2 * ROOM) != SGS_OK) return 1;
    for (int i = 1; i < count; i++) {
        FILE *file = fopen(paths[i], "rb");
        if (!file || fread(image, sizeof image, 1, file) != 1) return 1;
        if (sgs_load(&store, image, sizeof image) == SGS_OK &&
            sgs_activate(&store, sgs_crc32(image, sizeof image - 4)) == SGS_OK &&
            sgs_control(sgs_active(&store), 0, state, burn) == SGS_OK) {
            printf("%a,%a\\n", (double)burn[0], (double)burn[1]);
        } else {
            puts("refused");
        }
    }
    return 0;
}
"""


def test_each_releases_loader_takes_the_others_images(tmp_path):
    schedule = sigmasteer.Design.load(RELEASED).schedule
    assert is_export_of(schedule, RELEASED)
    earth, mars = schedule.placement, placed("MARS", body=[MARS]).placement
    dated = replace(earth, frame="TEME", epoch="2000-01-01T12:00", time_scale="TDB", epoch_tdb=0.0)
    flights = [Export.load(RELEASED)] + [
        export(replace(schedule, placement=placement), tmp_path / str(index), "float32")
        for index, placement in enumerate((earth, dated, mars))
    ]
    (tmp_path / "main.c").write_text(PROGRAM)

    def burns(folder):
        units = "sgs_controller.c", "sgs_loader.c", "craft_gains.c", tmp_path / "main.c"
        run("cc", "-std=c99", *STRICT, "-I.", *units, "-o", tmp_path / "fly", cwd=folder)
        return run(tmp_path / "fly", *(flight.image for flight in flights)).split()

    burn, *others = burns(RELEASED)
    assert burn != "refused" and others == 3 * [burn]
    assert burns(flights[1].folder) == [burn, burn, burn, "refused"]
