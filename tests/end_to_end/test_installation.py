"""aemonitor works away from the checkout, from a wheel and from a git URL.

Its dependencies are those of the test environment, so that no network is needed.
"""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


def run(*command, cwd, **environment):
    result = subprocess.run(
        command, cwd=cwd, env=os.environ | environment, capture_output=True, text=True, check=False
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture
def source(tmp_path):
    copy = tmp_path / "source"
    for name in "monitor", "plugins":
        shutil.copytree(ROOT / name, copy / name)
    for name in "pyproject.toml", "README.md", ".gitignore":
        shutil.copy(ROOT / name, copy)
    return copy


def from_wheel(source):
    run(sys.executable, "-m", "build", "--no-isolation", cwd=source)
    return str(next(source.glob("dist/*.whl")))


def from_git(source):
    run("git", "init", cwd=source)
    run("git", "add", ".", cwd=source)
    identity = "-c", "user.name=test", "-c", "user.email=test@example.org"
    run("git", *identity, "commit", "-m", "Test", cwd=source)
    return f"git+{source.as_uri()}"


@pytest.mark.parametrize("package", [from_wheel, from_git])
def test_the_demo_and_the_starter_run_from_an_installation(source, tmp_path, package):
    target = tmp_path / "installed"
    offline = "--no-deps", "--no-index", "--no-build-isolation"
    run(
        sys.executable,
        "-m",
        "pip",
        "install",
        *offline,
        "-t",
        target,
        package(source),
        cwd=tmp_path,
    )
    shutil.rmtree(source)

    def aemonitor(*arguments):
        # -S skips the .pth file through which the checkout could be imported.
        path = os.pathsep.join([str(target), sysconfig.get_path("purelib")])
        script = target / "bin" / "aemonitor"
        return run(sys.executable, "-S", script, *arguments, cwd=tmp_path, PYTHONPATH=path)

    demo = aemonitor("demo", "--once")
    assert "Subject: Safety signal: neurological symptoms after H1N1 vaccine" in demo
    assert '"type": "signal.raised"' in demo

    aemonitor("init", "site")
    aemonitor("run", "site/aemonitor.yaml", "--once")
    status = json.loads(aemonitor("status", "site/aemonitor.yaml", "--json"))
    assert status["alerts"] == {"pending": 0, "delivered": 1, "failed": 0}
