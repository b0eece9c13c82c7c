"""The generated loader, against images that are whole and images that are not."""

import struct
import zlib
from dataclasses import replace

import numpy as np
import pytest

from codegen.export import export
from codegen.image import crc32_of, decode, encode, with_crc
from codegen.status import Status
from codegen.table import make_table
from ground.errors import InputError
from ground.world.axis import Axis
from tests.flight_kit import Store, law, states_at, synthetic, tiny, year_long


def image_of(schedule, precision="float32"):
    return encode(make_table(schedule, precision))


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    return Store(export(tiny(), tmp_path_factory.mktemp("flight"), "float32"), values=19)


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_every_bit_flip_and_truncation_is_rejected_and_changes_nothing(tmp_path, precision):
    schedule = replace(synthetic(nodes=5), placement=year_long().placement)
    store = Store(export(schedule, tmp_path, precision))
    flown = image_of(replace(schedule, gain=schedule.gain / 2), precision)
    image = image_of(schedule, precision)
    assert (store.load(flown), store.activate(crc32_of(flown))) == (Status.OK, Status.OK)
    before = store.ffi.buffer(store.pointer)[:], store.ffi.buffer(store.memory)[:]

    def damaged():
        yield from (image[:length] for length in range(len(image)))
        yield image + b"\0"
        flipped = bytearray(image)
        for bit in range(8 * len(image)):
            flipped[bit // 8] ^= 1 << bit % 8
            yield flipped
            flipped[bit // 8] ^= 1 << bit % 8

    count = 0
    for bad in damaged():
        assert store.load(bad) is not Status.OK
        assert store.activate(crc32_of(bad)) is Status.NOT_STAGED
        count += 1
    assert count == 9 * len(image) + 1
    assert (store.ffi.buffer(store.pointer)[:], store.ffi.buffer(store.memory)[:]) == before
    assert store.load(image) is Status.OK


def test_gains_change_on_activation_and_not_before(tmp_path):
    flown = synthetic()
    store = Store(export(flown, tmp_path))
    for seed, nodes in enumerate((19, 2, 40, 19), start=1):
        new = synthetic("new", nodes, seed=seed)
        image, state = image_of(new, "float64"), states_at(new, 0, 1)[0]
        assert store.load(image) is Status.OK
        assert store.activate(crc32_of(image) ^ 1) is Status.NOT_STAGED
        np.testing.assert_allclose(store.burn(0, state)[1], law(flown, 0, state), rtol=1e-12)
        assert store.activate(crc32_of(image)) is Status.OK
        np.testing.assert_allclose(store.burn(0, state)[1], law(new, 0, state), rtol=1e-12)
        assert store.active.nodes == nodes
        assert "{:08X}{:08X}".format(*store.active.design) == decode(image).design_id
        flown = new


@pytest.mark.parametrize(
    ("offset", "word", "status"),
    [
        (0, b"SGSX", Status.BAD_MAGIC),
        (4, 0, Status.BAD_VERSION),
        (4, 2, Status.BAD_LENGTH),
        (4, 3, Status.BAD_VERSION),
        (8, 2, Status.BAD_PRECISION),
        (12, 1, Status.BAD_DIMENSIONS),
        (12, 2**32 - 1, Status.BAD_DIMENSIONS),
        (12, 4, Status.BAD_LENGTH),
        (16, 0, Status.BAD_DIMENSIONS),
        (20, 65, Status.BAD_DIMENSIONS),
        (256, struct.pack(">f", np.nan), Status.BAD_VALUE),
        (328, struct.pack(">f", -np.inf), Status.BAD_VALUE),
        (260, struct.pack(">f", 0), Status.BAD_ORDER),
        (264, struct.pack(">f", 5), Status.BAD_ORDER),
    ],
)
def test_a_fault_behind_a_good_crc_is_named_alike_in_c_and_python(small, offset, word, status):
    body = bytearray(image_of(tiny())[:-4])
    body[offset : offset + 4] = word if isinstance(word, bytes) else word.to_bytes(4, "big")
    assert small.load(with_crc(bytes(body))) is status
    with pytest.raises(InputError, match=status.meaning):
        decode(with_crc(bytes(body)))


@pytest.mark.parametrize(
    "change",
    [{"controls": (Axis("dv", "km/s"),)}, {"frame": "body"}, {"impulsive": False}],
    ids=["unit", "frame", "held"],
)
def test_a_table_in_other_conventions_is_rejected(small, change):
    assert small.load(image_of(replace(tiny(), **change))) is Status.BAD_CONVENTIONS


def test_a_table_of_another_size_or_precision_is_rejected(small):
    words = {key: getattr(tiny(), key) for key in ("states", "controls", "frame")}
    assert small.load(image_of(replace(synthetic("more", 4, 2, 1), **words))) is Status.NO_ROOM
    assert small.load(image_of(synthetic())) is Status.BAD_DIMENSIONS
    assert small.load(image_of(tiny(), "float64")) is Status.BAD_PRECISION


def test_a_rejected_image_withdraws_the_staged_one(small):
    image = image_of(tiny())
    assert (small.load(image), small.load(image[:-1])) == (Status.OK, Status.BAD_LENGTH)
    assert small.activate(crc32_of(image)) is Status.NOT_STAGED


def test_null_and_zeroed_arguments_are_refused(small):
    ffi, c, image = small.ffi, small.c, image_of(tiny())
    zeroed = ffi.new("sgs_store *")
    assert {
        c.sgs_load(ffi.NULL, image, len(image)),
        c.sgs_load(zeroed, image, len(image)),
        c.sgs_load(small.pointer, ffi.NULL, len(image)),
        c.sgs_activate(ffi.NULL, 0),
        c.sgs_store_init(zeroed, ffi.NULL, small.memory, 1),
        c.sgs_store_init(zeroed, small.table, ffi.NULL, 1),
    } == {Status.BAD_ARGUMENT}
    assert c.sgs_active(zeroed) == c.sgs_active(ffi.NULL) == ffi.NULL


def test_the_crc_is_zlibs(small):
    data = np.random.default_rng(0).bytes(999)
    assert small.c.sgs_crc32(data, len(data)) == zlib.crc32(data)
