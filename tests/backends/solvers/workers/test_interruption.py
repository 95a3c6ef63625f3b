"""Ctrl-C."""

import _thread
import os
import signal
import subprocess
import sys
from concurrent.futures import Future

import pytest

import sbm

from support import close, three_machines

# Stands in for a long pass of LLVM: it never ends, and a signal does not reach it.
ENDLESS_COMPILING = """
import os, signal, sys, threading
from numba.core import event
from sbm.__main__ import run

class Endless(event.Listener):
    def on_start(self, _):
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        os.kill(os.getpid(), signal.SIGINT)
        threading.Event().wait()

    def on_end(self, _):
        pass

signal.signal(signal.SIGINT, signal.default_int_handler)
event.register("numba:compile", Endless())
"""


@pytest.fixture
def listening():
    """A process that a script starts in the background ignores SIGINT."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


class Interrupting:
    left = 300

    def submit(self, function, task):
        self.left -= 1
        if self.left == 0:
            _thread.interrupt_main()
        future = Future()
        future.set_result(function(task))
        return future


def test_interruption_reports_what_there_is(listening):
    with pytest.warns(sbm.SbmWarning, match="before the interruption"):
        result = sbm.load("wearing_standby").simulate(precision=1e-6, executor=Interrupting())
    assert result["availability"] == close(0.9097, 0.01)


def while_compiling(script, arguments, cache):
    return subprocess.run(
        [sys.executable, "-c", ENDLESS_COMPILING + script, *arguments.split()],
        env=os.environ | {"NUMBA_CACHE_DIR": str(cache)},
        capture_output=True,
        text=True,
        timeout=120,
    )


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
@pytest.mark.parametrize("words", ["simulate wearing_standby", "solve cluster --set N=32"])
def test_the_command_ends_while_loops_compile(words, tmp_path):
    ended = while_compiling("run()", words, tmp_path)
    assert (ended.returncode, ended.stderr.strip()) == (1, "Aborted!")


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
def test_so_does_a_script(tmp_path):
    script = """
import sbm
try:
    sbm.load("wearing_standby").simulate()
except KeyboardInterrupt:
    print("stopped")
"""
    ended = while_compiling(script, "", tmp_path)
    assert (ended.returncode, ended.stdout, ended.stderr) == (0, "stopped\n", "")


def test_interruption_ends_a_whole_study(listening):
    with pytest.raises(KeyboardInterrupt):
        sbm.parse(three_machines()).sensitivity("mtsf", precision=1e-6, executor=Interrupting())
