"""`device check` as a person runs it: a process, on the wall clock."""

import json
import os
import signal
import subprocess

import pytest

from tests.support import COMMAND, commonwatt, running


@pytest.fixture
def charger(bench):
    rig = bench("keba-p30")
    rig.wallbox.plug_in(rig.car)
    rig.arguments = ("device", "check", f"{rig.url}&pace=0", "--profile", "keba-p30")
    return rig


def test_without_a_terminal_it_refuses(charger):
    result = commonwatt(*charger.arguments, input="y\n")
    assert (result.returncode, result.stdout) == (2, "")
    assert "Add --yes" in result.stderr
    assert charger.settings() == (16, 0, 0)


def test_on_a_terminal_it_takes_no_for_an_answer(charger):
    keyboard, terminal = os.openpty()
    os.write(keyboard, b"\n")
    result = commonwatt(*charger.arguments, stdin=terminal)
    os.close(keyboard)
    os.close(terminal)
    assert result.returncode == 1
    assert "Go on? [y/N]" in result.stderr and "Nothing was written" in result.stderr
    assert charger.settings() == (16, 0, 0)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_puts_the_settings_back(charger, number):
    charger.car.start_delay_s = 0
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with running(*COMMAND, *charger.arguments, "--yes", "--json", **pipes) as process:
        assert any("Step: limits" in line for line in process.stderr)
        assert charger.settings() == (6, 6, 10)
        process.send_signal(number)
        report = json.loads(process.communicate()[0])
    assert (process.returncode, report["passed"], report["interrupted"]) == (130, False, True)
    assert charger.settings() == (16, 0, 0)
