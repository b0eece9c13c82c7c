"""The export under other compilers, languages, checkers and processors."""

import re
import subprocess
from dataclasses import replace

import pytest

from benchmarks.footprint import measure
from codegen.export import export
from onboard_sim.flying.link.emulator import COMPILER, CORTEX_M4_FLAGS, EMULATOR
from tests.flight_kit import STRICT, need, run, synthetic, tiny, year_long

INCLUDES = "-I.", "-Ilink", "-Iselftest"
BIG_ENDIAN = "powerpc-linux-gnu-gcc"


@pytest.fixture(scope="module", params=["float64", "float32"])
def flight(request, tmp_path_factory):
    schedule = replace(synthetic(), placement=year_long().placement)
    return export(schedule, tmp_path_factory.mktemp("flight"), request.param)


def sources(flight, *folders):
    return [path for folder in (".", *folders) for path in flight.folder.glob(f"{folder}/*.c")]


def self_test(flight, *compiler, runner=()):
    units = sources(flight, "link", "selftest")
    run(*compiler, *STRICT, *INCLUDES, *units, "-o", "selftest.out", cwd=flight.folder)
    command = [*runner, flight.folder / "selftest.out"]
    return subprocess.run(command, capture_output=True, text=True, timeout=60).stdout


@pytest.mark.parametrize("compiler", ["gcc", "clang"])
def test_it_is_clean_and_passes_its_self_test(flight, compiler):
    need(compiler)
    assert "passed" in self_test(flight, compiler, "-std=c99", "-O2", "-Wshadow", "-Wcast-qual")


@pytest.mark.parametrize(
    ("nodes", "nx", "nu", "precision"), [(2, 1, 1, "float32"), (3, 2, 5, "float64")]
)
def test_odd_sizes_are_clean_too(tmp_path, nodes, nx, nu, precision):
    flight = export(synthetic("odd", nodes, nx, nu, impulsive=False), tmp_path, precision)
    assert "passed" in self_test(flight, "cc", "-std=c99")


def test_the_self_test_passes_on_a_big_endian_target(flight):
    need(BIG_ENDIAN, "qemu-ppc")
    build = BIG_ENDIAN, "-std=c99", "-O2", "-static"
    assert "passed" in self_test(flight, *build, runner=["qemu-ppc"])


def test_the_self_test_catches_fused_arithmetic(flight):
    need(BIG_ENDIAN, "qemu-ppc")
    build = BIG_ENDIAN, "-std=gnu99", "-O2", "-static"
    assert re.search(r"FAILED with 1\d\d", self_test(flight, *build, runner=["qemu-ppc"]))


def test_the_self_test_catches_an_edited_table(tmp_path):
    flight = export(tiny(), tmp_path)
    source = tmp_path / "tiny_gains.c"
    source.write_text(source.read_text().replace("-0.125", "-0.126"))
    assert "FAILED with 4;" in self_test(flight, "cc", "-std=c99")


def test_fast_math_does_not_build(flight):
    with pytest.raises(AssertionError, match="remove the checks for NaN"):
        run("cc", "-ffast-math", "-fsyntax-only", "sgs_controller.c", cwd=flight.folder)


def test_cppcheck_finds_nothing(flight):
    need("cppcheck")
    checks = "--enable=warning,style,performance,portability", "--inconclusive", "--std=c99"
    units = sources(flight, "link", "selftest", "cortex_m4")
    assert run("cppcheck", "--quiet", *checks, *INCLUDES, *units, cwd=flight.folder) == ""


def test_it_links_freestanding_with_no_writable_data(flight):
    need(COMPILER)
    link = "-nostdlib", "-Wl,--entry=0", "-lgcc", "-o", "alone.elf"
    units = sources(flight, "link")
    run(COMPILER, *CORTEX_M4_FLAGS, *STRICT, *INCLUDES, *units, *link, cwd=flight.folder)
    sizes = run("arm-none-eabi-size", flight.folder / "alone.elf").splitlines()[1].split()
    assert sizes[1:3] == ["0", "0"]
    port = "-fsyntax-only", "cortex_m4/main.c", "cortex_m4/mps2_an386.c"
    run(COMPILER, *CORTEX_M4_FLAGS, *STRICT, *INCLUDES, *port, cwd=flight.folder)


def test_the_float32_footprint_is_within_budget(tmp_path):
    need(COMPILER, EMULATOR)
    figures = measure(export(synthetic(), tmp_path, "float32"))
    assert 0 < figures["code, bytes"] <= 2048
    assert 0 < figures["stack, bytes"] <= 128
    assert 3 * 18 < figures["sgs_control, instructions"] <= 250
    assert figures["with the sequencer: code"] <= 3584  # so no double arithmetic came with it


def test_no_function_is_longer_than_a_page_and_none_jumps(flight):
    text = "".join(path.read_text() for path in sources(flight, "link", "selftest", "cortex_m4"))
    bodies = re.findall(r"^\{$.*?^\}$", text, re.M | re.S)
    assert len(bodies) > 30
    assert max(body.count("\n") for body in bodies) <= 60
    assert not re.search(r"\b(goto|setjmp|longjmp)\b", text)


CALLER = """
#include "sgs_controller.h"
#include "NAME_gains.h"
#include "link/sgs_link.h"
#include "selftest/NAME_selftest.h"
int fly_NAME() {
    static sgs_real scratch[2 * NAME_VALUES];
    sgs_real burn[NAME_NU];
    return sgs_control(&NAME_table, 0, NAME_table.mean, burn) == SGS_OK &&
           burn[0] == NAME_table.feedforward[0] && NAME_selftest(scratch, 2 * NAME_VALUES) == 0;
}
"""


def test_three_exports_link_into_one_cpp_program(tmp_path):
    need("c++")
    for name, nx, precision in (("a", 6, "float64"), ("b", 2, "float64"), ("c", 3, "float32")):
        flight = export(synthetic(name, 3, nx), tmp_path / name, precision)
        (flight.folder / "caller.cpp").write_text(CALLER.replace("NAME", name))
        units = *sources(flight, "link"), f"selftest/{name}_selftest.c"
        run("cc", "-std=c99", "-I.", "-c", *units, cwd=flight.folder)
        run("c++", "-std=c++11", *STRICT, "-I.", "-c", "caller.cpp", cwd=flight.folder)
    # Tables of one precision can also share a source file, and with it one controller.
    (tmp_path / "main.cpp").write_text(
        '#include "a/a_gains.h"\n#include "b/b_gains.h"\nint fly_a(), fly_b(), fly_c();\n'
        "int main() { sgs_real u[3]; return sgs_control(&b_table, 0, b_table.mean, u) ||"
        " u[2] != b_table.feedforward[2] || !(fly_a() && fly_b() && fly_c()); }\n"
    )
    run("c++", "main.cpp", *tmp_path.glob("*/*.o"), "-o", "all", cwd=tmp_path)
    run(tmp_path / "all")

    (tmp_path / "mixed.c").write_text('#include "a/a_gains.h"\n#include "c/c_gains.h"\n')
    with pytest.raises(AssertionError, match="different precisions in different source files"):
        run("cc", "-fsyntax-only", "mixed.c", cwd=tmp_path)
