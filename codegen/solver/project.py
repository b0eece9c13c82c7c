"""The generated solver as a stand-alone C project, with one subproblem to check it on."""

import hashlib
from pathlib import Path

from codegen.render import render
from codegen.solver import sources
from codegen.solver.sources import Files
from codegen.solver.structure import check_size, ordered, parameters
from ground.convex.conic import Clarabel, ConicProgram
from ground.errors import InputError, ToolError

# In the format of `sha256sum`. It tells a later export which files it may replace.
MANIFEST = "sgs_solver.sha256"


def write_project(program: ConicProgram, folder: Path) -> None:
    """Writes a project in which `make check` solves `program` and compares with Clarabel."""
    check_size(program)
    units = (*sources.SOLVER_UNITS, sources.QOCO_UNIT)
    build = {"flags": sources.FLAGS, "includes": sources.INCLUDES, "units": units}
    files = {
        **_example(program),
        **sources.qoco_sources(),
        **sources.cvxpygen_sources(program),
        **sources.driver_sources(program),
        **_licences(),
        "Makefile": render("solver/Makefile.jinja", **build),
        "README.md": render("solver/README.md.jinja", manifest=MANIFEST),
    }
    try:
        _write(files, folder)
    except OSError as error:
        raise InputError(
            f"cannot write the solver to {folder}: {error}; choose another --out folder"
        ) from error


def _example(program: ConicProgram) -> Files:
    answer = Clarabel().solve(program)
    if answer is None:
        raise ToolError(
            "Clarabel could not solve the subproblem, so the project would have no answer to "
            "check against; see first that `sigmasteer design` solves this scenario"
        )
    matrix = ordered(program.matrix)
    reals = {**parameters(program), "answer": answer}
    data = render(
        "solver/example_data.h.jinja",
        reals={name: array.tolist() for name, array in reals.items()},
        integers={
            "row_starts": matrix.indptr.tolist(),
            "columns": matrix.indices.tolist(),
            "cones": [*program.cones, 0],
        },
    )
    return {"example/example_data.h": data, "example/check.c": render("solver/check.c.jinja")}


def _licences() -> Files:
    def text(path: str) -> str:
        return sources.cvxpygen_file(path).read_text(encoding="utf-8")

    qoco = text("solvers/qoco/LICENSE")
    # AMD's sources name the same BSD licence, and come without its text.
    terms = qoco[qoco.index("Redistribution and use") :]
    return {
        "licences/QOCO.txt": qoco,
        "licences/AMD.txt": render("solver/AMD.txt.jinja", terms=terms.strip()),
        "licences/QDLDL.txt": text("solvers/qoco/lib/qdldl/LICENSE"),
        "licences/CVXPYgen.txt": text("templates/LICENSE.jinja2"),
        "licences/sigmasteer.txt": render("solver/sigmasteer.txt.jinja"),
    }


def _write(files: Files, folder: Path) -> None:
    """Writes nothing unless each file in the way is as an earlier export left it."""
    records = {name: _record(name, files[name].encode()) for name in sorted(files)}
    manifest = folder / MANIFEST
    earlier = manifest.read_text("utf-8", "replace").splitlines(True) if manifest.exists() else []
    for name, record in records.items():
        path = folder / name
        if path.exists() and _record(name, path.read_bytes()) not in (record, *earlier):
            raise InputError(
                f"{path} is not as sigmasteer wrote it, and would be lost; move it away or "
                "choose another --out folder"
            )
    sources.write_files({**files, MANIFEST: "".join(records.values())}, folder)


def _record(name: str, content: bytes) -> str:
    return f"{hashlib.sha256(content).hexdigest()}  {name}\n"
