"""An install gives the one name `physioad`, whole, and works far from the checkout."""

import ast
import os
import shutil
import subprocess
import sys
import tomllib
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import physioad
from support.runs import TINY

ROOT = Path(__file__).parents[1]
LAYERS = [
    "monitoring",
    "reports",
    "experiments",
    "evaluation",
    "models",
    "data",
    "signals",
    "configs",
]
PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
OFFLINE = ["--no-deps", "--no-build-isolation", "--no-index"]


def test_the_list_of_packages_is_complete():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    folders = {path.parent for layer in LAYERS for path in (ROOT / layer).rglob("*.py")}
    found = {".".join(["physioad", *folder.relative_to(ROOT).parts]) for folder in folders}
    assert set(listed) == found | {"physioad"}


def test_imports_run_down_the_layers():
    for level, layer in enumerate(LAYERS):
        for path in (ROOT / layer).rglob("*.py"):
            depth = len(path.relative_to(ROOT).parts)
            for node in ast.walk(ast.parse(path.read_text())):
                if isinstance(node, ast.ImportFrom):
                    first = (node.module or "").partition(".")[0]
                    assert first != "physioad" or node.level, f"{path}: use a relative import"
                    assert node.level < depth or first not in LAYERS[:level], f"{path}: {first}"


def test_no_modules_import_each_other():
    imports = {}
    for path in [
        *ROOT.glob("*.py"),
        *(p for layer in LAYERS for p in (ROOT / layer).rglob("*.py")),
    ]:
        parts = ("physioad", *path.relative_to(ROOT).with_suffix("").parts)
        names = imports[".".join(parts).removesuffix(".__init__")] = set()
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level:
                module = resolve_name("." * node.level + (node.module or ""), ".".join(parts[:-1]))
                # `from . import name` takes a module of the package, not its __init__.
                names |= {module} if node.module else {f"{module}.{a.name}" for a in node.names}
    assert "physioad.data.windows" in imports["physioad.data.cache"]
    TopologicalSorter(imports).prepare()  # raises CycleError


def test_public_classes_and_functions_have_docstrings():
    for name in physioad.__all__:
        item = getattr(physioad, name)
        assert item.__doc__ and not item.__doc__.startswith(f"{name}("), name


def test_every_public_name_loads_and_is_documented():
    page = (ROOT / "docs" / "api.md").read_text()
    for name in physioad.__all__:
        assert getattr(physioad, name).__name__ == name
        assert f"`{name}" in page


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_an_install_trains_outside_the_checkout(origin, tmp_path):
    source, site, elsewhere = tmp_path / "source", tmp_path / "site", tmp_path / "elsewhere"
    unwanted = shutil.ignore_patterns(
        ".*", "__pycache__", "*.egg-info", "runs", "build", "detections"
    )
    shutil.copytree(ROOT, source, ignore=unwanted)
    if origin == "wheel":
        subprocess.run([*PIP, "wheel", *OFFLINE, "-w", tmp_path, source], check=True)
        (requirement,) = tmp_path.glob("*.whl")
    else:
        git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.org"]
        for step in (["init", "-q"], ["add", "."], ["commit", "-q", "--no-gpg-sign", "-m", "test"]):
            subprocess.run([*git, *step], check=True)
        requirement = f"git+{source.as_uri()}"
    subprocess.run(
        [*PIP, "install", *OFFLINE, "--no-compile", "--target", site, requirement], check=True
    )
    shutil.rmtree(source)
    assert {item.name.partition("-")[0] for item in site.iterdir()} == {"physioad", "bin"}
    assert not (site / "physioad" / "tests").exists()
    elsewhere.mkdir()
    done = subprocess.run(
        [site / "bin" / "physioad", "train", *TINY, "model.epochs=1", "protocol=split"],
        cwd=elsewhere,
        env=os.environ | {"PYTHONPATH": str(site), "PYTHONVERBOSE": "1"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr[-2000:]
    assert str(site / "physioad" / "experiments") in done.stderr
    assert str(ROOT / "experiments") not in done.stderr
    assert (elsewhere / done.stdout.split("Report: ")[1].strip()).is_file()
    assert "GPU available" not in done.stderr + done.stdout
