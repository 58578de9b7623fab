"""The package, installed outside the checkout."""

import csv
import json
import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from tests.helpers import ROOT


def call(*command, **options):
    done = subprocess.run([str(each) for each in command], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture
def source(tmp_path):
    folder = tmp_path / "source"
    shutil.copytree(ROOT / "emulator", folder / "emulator", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, folder)
    return folder


def install(what, source, tmp_path):
    """Into a new environment that borrows this one's libraries, so that nothing is downloaded."""
    environment = tmp_path / "environment"
    call(sys.executable, "-m", "venv", "--without-pip", environment)
    packages = next(environment.glob("lib/python*/site-packages"))
    (packages / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    pip = (environment / "bin/python", "-m", "pip")
    call(*pip, "install", "--no-index", "--no-deps", "--no-build-isolation", "--ignore-installed", what)
    shutil.rmtree(source)
    home = call(environment / "bin/python", "-c", "import emulator; print(emulator.__file__)", cwd=tmp_path)
    assert Path(home).is_relative_to(packages)
    return environment / "bin/ccemu"


@pytest.mark.slow
def test_from_a_git_url(source, tmp_path, unavailable):
    if not shutil.which("git"):
        unavailable("there is no git")
    git = ("git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@localhost", "-c", "commit.gpgsign=false")
    for step in (["init"], ["add", "."], ["commit", "-m", "test"]):
        call(*git, *step, env={"PATH": os.environ["PATH"]})
    ccemu = install(f"git+{source.as_uri()}", source, tmp_path)
    first = subprocess.run([ccemu, "run", "--json"], capture_output=True, text=True, cwd=tmp_path, check=True)
    assert json.loads(first.stdout)["bytes"]["payload"] == 2_400_000
    assert "Compiling" in first.stderr


@pytest.mark.slow
def test_from_a_wheel_with_the_papers_figures(source, tmp_path):
    call(
        sys.executable, "-m", "pip", "wheel", "--no-index", "--no-deps", "--no-build-isolation", "-w", tmp_path, source
    )
    ccemu = install(next(tmp_path.glob("ccemu-*.whl")), source, tmp_path)
    # Machine code is keyed on the sources' content, so the checkout's serves. The test above compiles afresh.
    for code in ROOT.glob("emulator/**/*.nbc"):
        shutil.copy(code, next(tmp_path.glob(f"environment/lib/*/site-packages/{code.parent.relative_to(ROOT)}")))
    assert list(tmp_path.glob("environment/lib/*/site-packages/emulator/py.typed"))
    assert "10 of 10 requests verified" in call(ccemu, "run", "--out", "run", cwd=tmp_path)
    assert "2.4000" in (tmp_path / "run/report.html").read_text()

    call(ccemu, "figures", "--out", "figures", cwd=tmp_path)
    assert [len(list(tmp_path.glob(f"figures/*.{kind}"))) for kind in ("png", "pdf", "csv")] == [4, 4, 4]

    def points(name, scheme, kind):
        rows = csv.reader((tmp_path / "figures" / f"{name}.csv").read_text().splitlines())
        return {float(x): float(y) for *series, x, y in rows if series == [scheme, kind]}

    assert points("centralized-100-users", "gbc", "theory")[200] == 74.75
    assert points("centralized-100-users", "gbc", "measured")[200] == 74.75
    # Beyond M = N/K, GBC at K = 130 needs man's 11 million pieces: the curve goes on, and the markers stop.
    assert max(points("centralized-50-130", "gbc", "measured")) == 50 / 130
    assert points("decentralized-30-50", "gbd", "measured")[3] == pytest.approx(27, rel=0.001)
    assert points("decentralized-30-50", "adaptive", "measured")[3] < 13.5
