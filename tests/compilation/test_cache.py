"""Compiled code is never stale, and is kept wherever that is possible."""

import os
import subprocess
import sys
from pathlib import Path

import numba
import pytest

import ctapipe_dualmirror_muons
from ctapipe_dualmirror_muons.compilation import compiled
from ctapipe_dualmirror_muons.compilation.cache import _CheckedFiles, _imports

pytestmark = pytest.mark.slow


@pytest.fixture
def package(tmp_path):
    """A kernel that freezes a constant of another folder."""
    for name, text in {
        "kit/light/field.py": "FACTOR = 2\n",
        "kit/fit/kernel.py": "from ctapipe_dualmirror_muons.compilation import compiled\n"
        "from ..light.field import FACTOR\n"
        "@compiled\n"
        "def inner(x): return FACTOR * x\n"
        "@compiled\n"
        "def outer(x): return inner(x)\n",
    }.items():
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_text(text)
    return tmp_path


def run(package, **variables):
    """The kernel's result, and whether it had to be compiled."""
    home = dict.fromkeys(["HOME", "XDG_CACHE_HOME"], str(package / "home"))
    environment = os.environ | home | {"NUMBA_CACHE_DIR": ""} | variables
    command = [sys.executable, "-c", "from kit.fit.kernel import outer; print(outer(21))"]
    done = subprocess.run(command, cwd=package, env=environment, capture_output=True, text=True)
    return int(done.stdout), "is compiling" in done.stderr


def test_the_cache_follows_an_imported_constant_and_serves_a_moved_install(package):
    assert run(package) == (42, True)
    (package / "kit/light/field.py").write_text("FACTOR = 10\n")
    assert run(package) == (210, True)
    (moved := package / "moved").mkdir()
    (package / "kit").rename(moved / "kit")
    assert run(moved, NUMBA_CACHE_DIR=str(package / "empty")) == (210, False)


def flipped(content):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


def kernel():
    """As a new job would find it."""

    def double(x):
        return 2 * x

    return compiled(double)


def was_loaded(function):
    return not function._dispatcher.stats.cache_misses


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize(
    "damage", [lambda _: b"", lambda b: b[: len(b) // 2], lambda b: bytes(len(b)), flipped]
)
def test_a_broken_file_is_compiled_anew_and_replaced(tmp_path, monkeypatch, suffix, damage):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert kernel()(21) == 42
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    for is_cached in (False, True):
        double = kernel()
        assert (double(21), was_loaded(double)) == (42, is_cached)


def test_jobs_that_write_at_once_keep_their_signatures_and_cpus_apart(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    codegen = type(kernel()._dispatcher.targetctx.codegen())
    jobs = [("old", 21), ("new", 21), ("new", 1.25)]
    with monkeypatch.context() as at_once:
        # None has seen another's entry in an index.
        at_once.setattr(_CheckedFiles, "_load_index", lambda _: {})
        for cpu, value in jobs:
            at_once.setattr(codegen, "magic_tuple", lambda _, cpu=cpu: cpu)
            kernel()(value)
    assert len(list(tmp_path.rglob("*.nbc"))) == len(jobs)
    for cpu, value in [*jobs, ("old", 1.25)]:
        monkeypatch.setattr(codegen, "magic_tuple", lambda _, cpu=cpu: cpu)
        double = kernel()
        assert (double(value), was_loaded(double)) == (2 * value, (cpu, value) in jobs)


def test_ctapipes_switch_turns_the_cache_off(package):
    assert run(package, CTAPIPE_DISABLE_NUMBA_CACHE="1")[0] == 42
    assert not list(package.rglob("*.nb?"))


def test_compiled_code_runs_where_nothing_can_be_written(package):
    # A file in a folder's place stops even root, whom permissions do not.
    for blocked in ("kit/fit/__pycache__", "home"):
        (package / blocked).touch()
    assert run(package, NUMBA_CACHE_DIR=str(package / "home")) == (42, True)


def test_every_import_of_the_compiled_packages_is_followed():
    root = Path(ctapipe_dualmirror_muons.__file__).parent
    for path in [*root.glob("fit/*.py"), *root.glob("simulation/*.py")]:
        found = {file.stem for file in _imports(path)} | {f.parent.name for f in _imports(path)}
        for line in path.read_text().splitlines():
            if line.startswith("from .") and (module := line.split()[1].split(".")[-1]):
                assert module in found, f"{path}: {line}"
