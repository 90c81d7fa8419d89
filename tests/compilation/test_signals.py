"""Signals that come at the worst moment."""

import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow

INTERRUPTED = """
import signal, threading, time
from typing import NamedTuple
import numpy as np
from ctapipe_dualmirror_muons.compilation import compiled

class Pair(NamedTuple):
    total: float
    values: np.ndarray

@compiled
def wait(flags):
    total = 0.0
    while flags[0] == 0:
        flags[1] = 1
        total += np.random.random(3).sum()
    return [Pair(total, np.zeros(3))]

def send():
    while flags[1] == 0:
        time.sleep(0.01)
    signal.pthread_kill(threading.main_thread().ident, signal.{name})
    time.sleep(0.1)
    flags[0] = 1

flags = np.zeros(2)
signal.signal(signal.{name}, signal.default_int_handler)
threading.Thread(target=send).start()
try:
    wait(flags)
except KeyboardInterrupt:
    print(signal.getsignal(signal.{name}) is signal.default_int_handler)
"""
DROPPED = """
import signal, time
from ctapipe_dualmirror_muons.compilation.signals import stop_on_signals

class Dropping:
    def __del__(self):
        signal.raise_signal(signal.{name})

signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    with stop_on_signals():
        Dropping()
        for _ in range(3000):
            time.sleep(0.01)
except {error}:
    print(signal.getsignal(signal.SIGTERM) == signal.SIG_DFL)
time.sleep(0.3)
"""


def run(folder, text):
    (script := folder / "script.py").write_text(text)
    return subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=300)


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_a_signal_within_a_compiled_call_is_handled_after_it(tmp_path, name):
    done = run(tmp_path, INTERRUPTED.format(name=name))
    assert (done.returncode, done.stdout) == (0, "True\n"), done.stderr


@pytest.mark.parametrize(
    ("name", "error"), [("SIGINT", "KeyboardInterrupt"), ("SIGTERM", "SystemExit")]
)
def test_a_signal_that_a_destructor_drops_still_stops_the_block_once(tmp_path, name, error):
    done = run(tmp_path, DROPPED.format(name=name, error=error))
    assert (done.returncode, done.stdout) == (0, "True\n"), done.stderr
    assert "Exception ignored" in done.stderr
