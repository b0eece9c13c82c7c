import struct
import zlib
from dataclasses import replace

import numpy as np
import pytest

from codegen import cfs
from codegen.export import export
from codegen.image import decode, describe, encode
from codegen.table import make_table
from ground.errors import InputError
from tests.flight_kit import SAMPLES, synthetic, tiny, year_long


def test_the_version_1_sample_reads_as_the_format_page_says():
    image = (SAMPLES / "tiny_gains.bin").read_bytes()
    assert struct.unpack_from(">4s5I", image) == (b"SGST", 1, 4, 3, 2, 1)
    assert image[36:256].rstrip(b"\0").startswith(b"tiny; state x m, v m/s; impulse dv m/s")
    values = np.frombuffer(image[256:-4], ">f4")
    expected = [0, 10, 25, 100, 1, 110, 1.5, 0.5, -0.1, -0.125, -1, 0, -0.75]
    assert (values[:13] == np.float32(expected)).all()
    np.testing.assert_allclose(values[13:], [0.5, 0, 2, 0.5, -0.5, 2], rtol=1e-3)
    assert struct.unpack(">I", image[-4:]) == (zlib.crc32(image[:-4]),)
    assert (decode(image).values == values).all()


def test_the_version_2_sample_reads_as_the_format_page_says():
    image = (SAMPLES / "year_long_gains.bin").read_bytes()
    assert image == encode(make_table(year_long(), "float32")) == encode(decode(image))
    assert struct.unpack_from(">4s5I", image) == (b"SGST", 2, 4, 3, 2, 1)
    record = b"\x80PLC", zlib.crc32(b"MOON"), zlib.crc32(b"ICRF"), np.float32(4902.8), 0, 0, 0
    assert struct.unpack_from(">4s2I4fIq", image, 216) == (*record, 1, 852_336_000_250_000)
    values = np.frombuffer(image[256:-4], ">f4").astype(float)
    np.testing.assert_allclose(values[:3] + values[-3:], year_long().times, rtol=0, atol=1e-7)


def test_describe_shows_the_place_and_each_nodes_date():
    text = describe(SAMPLES / "year_long_gains.bin")
    for fact in ("version 2", "epoch 2027-01-04T12:00:00.25 TDB", "centre MOON", "axes ICRF"):
        assert fact in text
    assert text.endswith("2028-01-04T18:00:01.373 TDB")


def test_a_long_label_keeps_the_epoch_centre_and_axes():
    schedule = replace(synthetic("n" * 128, 2, 40), placement=year_long().placement)
    assert "TDB; centre MOON; axes ICRF" in decode(encode(make_table(schedule, "float64"))).label


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_an_image_round_trips(precision):
    image = encode(make_table(synthetic(nx=40, nodes=3), precision))
    assert encode(decode(image)) == image
    assert decode(image).label.endswith("...")


def test_the_halos_float32_image_fits_4_kb():
    assert len(encode(make_table(synthetic(), "float32"))) <= 4096


@pytest.mark.parametrize("name", ["tiny_gains.bin", "tiny.tbl"])
def test_describe_shows_what_an_image_holds(name):
    text = describe(SAMPLES / name)
    for fact in ("3 nodes, 2 states, 1 controls", "float32", "state x m, v m/s", "0.75"):
        assert fact in text
    assert ("GNC.Gains" in text) == (name == "tiny.tbl")


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("tiny_gains.bin", lambda data: b"", "not a gain table"),
        ("tiny_gains.bin", lambda data: data[:-1], "335 bytes, not 336"),
        ("tiny_gains.bin", lambda data: data[:-1] + b"\0", "CRC-32"),
        ("tiny.tbl", lambda data: data[:50], "not a whole cFS table"),
        ("tiny.tbl", lambda data: data[:116] + bytes(336), "not a gain table"),
    ],
)
def test_describe_names_the_damage(tmp_path, name, damage, message):
    (tmp_path / name).write_bytes(damage((SAMPLES / name).read_bytes()))
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        describe(tmp_path / name)


def test_describe_refuses_what_is_no_file(tmp_path):
    for path in (tmp_path, tmp_path / "absent.bin"):
        with pytest.raises(InputError, match="give the NAME_gains"):
            describe(path)


def test_crc16_has_the_published_check_value():
    assert cfs.crc16(b"123456789") == 0xBB3D


def test_a_crc16_with_its_top_bit_set_is_also_shown_with_its_sign_extended():
    assert cfs.in_telemetry(0x8EB3) == "0x8EB3 (0xFFFF8EB3 before cFE 7.0.0)"
    assert cfs.in_telemetry(0x7EB3) == "0x7EB3"


def test_the_tbl_file_has_cfes_layout(tmp_path):
    flight = export(synthetic("a_name_longer_than_cfe_allows"), tmp_path, cfs=True)
    data = flight.read("cfs/a_name_longer_t.tbl")
    assert struct.unpack_from(">3I", data) == (0x63464531, 8, 64)
    assert struct.unpack_from(">2I", data, 68) == (0, flight.image_bytes)
    assert data[76:116].rstrip(b"\0") == b"SGS.a_name_longer_t"
    assert data[116:] == flight.image.read_bytes()
    assert f"CRC-16 0x{cfs.crc16(data[116:]):04X}" in flight.describe()
    assert "exceeds" not in flight.describe()


def test_a_table_beyond_cfes_default_size_is_pointed_out(tmp_path):
    assert "exceeds cFE's default" in export(synthetic(nodes=60), tmp_path, cfs=True).describe()


@pytest.mark.parametrize("name", ["Gains", "A.B.C", "APP.sixteen_letters_", "A.B, C", "É.B"])
def test_a_cfs_name_that_cfe_cannot_hold_is_refused(tmp_path, name):
    with pytest.raises(InputError, match="give APP"):
        export(tiny(), tmp_path, cfs=name)
