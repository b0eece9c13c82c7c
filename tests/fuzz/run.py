"""Coverage-guided fuzzing of the loaders or the frame parser, under ASan and UBSan.

    python -m tests.fuzz.run loader|link|navigator [--seconds 600] [--seed 1]

Needs clang with libFuzzer. An input that fails is saved in the current folder.
"""

import argparse
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

from codegen.export import export
from codegen.image import crc32_of
from codegen.wire import REQUEST, VERSION, Kind
from onboard_sim.flying.link.channel import frame
from tests.flight_kit import run, synthetic, tiny, year_long
from tests.simulation_kit import sighted

HERE = Path(__file__).parent
TARGETS = "loader", "link", "navigator"
SANITIZED = ["clang", "-g", "-O1", "-fsanitize=fuzzer,address,undefined", "-fno-sanitize-recover"]


def seeds(target, image):
    """Sound inputs for mutation to start from, by their first byte's flag for mending CRCs."""
    if target != "link":
        return {0: image, 2: image}
    requests = [
        REQUEST.pack(VERSION, kind, 7) + argument.to_bytes(4, "big") + data
        for kind, argument, data in [
            (Kind.HELLO, 0, b""),
            (Kind.WRITE, 0, image),
            (Kind.LOAD, len(image), b""),
            (Kind.ACTIVATE, crc32_of(image), b""),
            (Kind.COMMAND, 1, bytes(32)),
            (Kind.SEQUENCE, 5, b""),
            (Kind.NEXT_BURN, 0, bytes(8 + 32 + 32)),
        ]
    ]
    counted = [(len(body) + 4).to_bytes(2, "big") + body + bytes(4) for body in requests]
    return {0: b"".join(map(frame, requests)), 2: b"".join(counted)}


def exported(target, precision, folder):
    """The flight folder to fuzz, the compiler's arguments for it, and some sound images."""
    if target == "navigator":
        design = replace(sighted(), scenario=sighted().scenario.changed({"name": precision}))
        flight = export(design.schedule, folder / precision, precision, design=design)
        stem = f"navigator/{precision}_navigator"
        macros = (
            f"-DNAME={precision}",
            f'-DHEADER="{stem}.h"',
            f"-D{precision}_NAVIGATOR_MAX_STEPS=9u",
        )
        arguments = *macros, f"{stem}.c", f"{stem}_loader.c"
        return flight.folder, arguments, [flight.read(flight.navigator_image)]
    # More controls than states, so that a reply can outgrow its request.
    flight, images = export(synthetic(precision, 3, 2, 3), folder / precision, precision), []
    for nodes, placed in ((2, tiny()), (4, year_long()), (5, tiny()), (6, year_long())):
        schedule = replace(synthetic("upload", nodes, 2, 3), placement=placed.placement)
        images.append(export(schedule, folder / "upload", precision).image.read_bytes())
    return flight.folder, ("-Ilink", "link/sgs_link.c"), images


def build(target, folder):
    """Build the fuzzer and its first corpus in `folder`, and return the command that runs it."""
    corpus = folder / "corpus"
    corpus.mkdir()
    objects = []
    for flag, precision in enumerate(("float64", "float32")):
        flight, arguments, images = exported(target, precision, folder)
        names = f"-DENTRY=fuzz_{precision}", f"-DTABLE={precision}_table"
        sources = HERE / f"{target}.c", *flight.glob("*.c")
        run(*SANITIZED, *names, "-I.", "-c", *sources, *arguments, cwd=flight)
        objects += sorted(flight.glob("*.o"))
        for index, image in enumerate(images):
            for mend, data in seeds(target, image).items():
                (corpus / f"{precision}-{index}-{mend}").write_bytes(bytes([flag | mend]) + data)
    run(*SANITIZED, HERE / "entry.c", *objects, "-o", folder / "fuzzer")
    return [folder / "fuzzer", corpus, "-max_len=4000", "-len_control=0", "-print_final_stats=1"]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("target", choices=TARGETS)
    parser.add_argument("--seconds", type=int, default=600)
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        limits = f"-max_total_time={args.seconds}", f"-seed={args.seed}"
        return subprocess.call([*build(args.target, Path(scratch)), *limits])


if __name__ == "__main__":
    sys.exit(main())
