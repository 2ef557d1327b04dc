"""The rules that hold the package together."""

import ast
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

import qcp

PACKAGE = Path(qcp.__file__).parent
LAYERS = ["version", "errors", "common"]
LAYERS += ["channels", "reading", "problem", "gates", "theory", "decoding", "simulation"]
LAYERS += ["testers", "devices", "experiment"]
LAYERS += ["records", "shots", "exports", "analysis", "jobs", "sweeps", "drift", "plots", "cli"]


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_downward(layer):
    paths = [*PACKAGE.glob(f"{layer}.py"), *PACKAGE.glob(f"{layer}/**/*.py")]
    assert paths
    forbidden = {f"qcp.{higher}" for higher in LAYERS[LAYERS.index(layer) + 1 :]}
    for path in paths:
        names = {".".join(name.split(".")[:2]) for name in imported(path)}
        foreign = {name for name in names if name.partition(".")[0] != "qcp"}
        assert not names & forbidden, path
        # Only commands may go through the top-level names, which reach every layer.
        assert layer == "cli" or names <= {*(f"qcp.{name}" for name in LAYERS), *foreign}, path


def test_every_part_of_the_package_has_a_layer():
    assert {path.stem for path in PACKAGE.glob("[!_]*") if path.name != "py.typed"} == set(LAYERS)


def test_a_folder_holds_one_job():
    sizes = Counter(path.parent for path in PACKAGE.rglob("[!_]*.py"))
    assert {folder: size for folder, size in sizes.items() if size > 16} == {}


def test_no_two_classes_share_a_name():
    trees = [ast.parse(path.read_text(encoding="utf-8")) for path in PACKAGE.rglob("*.py")]
    names = Counter(n.name for tree in trees for n in tree.body if isinstance(n, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_every_public_name_loads_and_is_documented():
    manual = (PACKAGE.parent / "docs/reference/python.md").read_text(encoding="utf-8")
    assert dir(qcp) == sorted(qcp.__all__)
    for name in qcp.__all__:
        assert getattr(qcp, name).__doc__, name
        assert f"`{name}" in manual, name


@pytest.mark.parametrize("module", ["qcp.shots.vendors.hdf5", "qcp.reading.formats.mat"])
def test_a_reader_in_its_own_process_starts_without_qiskit(module):
    program = f"import sys, {module}; print('qiskit' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "False"


def test_help_imports_nothing_heavy():
    program = "import sys, qcp.cli; print(*{name.partition('.')[0] for name in sys.modules})"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert "typer" in loaded
    assert not {"numpy", "scipy", "qiskit", "matplotlib", "cvxpy"} & set(loaded)
