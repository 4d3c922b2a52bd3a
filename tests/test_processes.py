"""The long-running commands as separate processes, from config files, on the wall clock."""

import sqlite3
import subprocess
import time
from contextlib import ExitStack, closing

from commonwatt.clock import WallClock
from commonwatt.rules.intervals import utc_text
from device_drivers.catalog import Devices
from device_drivers.interfaces import ChargerSettings
from tests.support import COMMAND, Peer, eventually, free_port, running


def test_a_price_changes_the_chargers_current(tmp_path):
    broker = f"mqtt://127.0.0.1:{free_port()}"
    shared = f'timezone = "UTC"\ninterval_minutes = 1\nmqtt.brokers = "{broker}"\n'
    (tmp_path / "community.toml").write_text(f'name = "street"\n{shared}tariff = {{ buy = 0.5, sell = 0.2 }}')
    (tmp_path / "roster.toml").write_text("[homes.a]\n[homes.neighbour]")
    with ExitStack() as stack:

        def start(*words):
            processes.append(stack.enter_context(running(*COMMAND, *words, stdout=subprocess.PIPE)))
            return processes[-1].stdout

        processes = []
        assert start("broker", "--config", tmp_path / "community.toml").readline().strip() == broker
        # This meter does not see the car, so the household uses more than the car can: no solar is ever spare.
        meter = start("device", "simulate", "sunspec", "--port", 0, "--load-w", 5000, "--pv-w", 0).readline().strip()
        charger = (
            start("device", "simulate", "keba-p30", "--port", 0, "--car-kwh", 40, "--phases", 1).readline().strip()
        )
        (tmp_path / "agent.toml").write_text(
            f'community = "street"\nhome = "a"\n{shared}connection = {{ fuse_a = 63, phases = 1 }}\n'
            f'meter = {{ profile = "sunspec", url = "{meter}" }}\n'
            "control = { cycle_s = 1, probe_s = 0, min_on_s = 0, min_off_s = 0 }\n"
            f'[[chargers]]\nprofile = "keba-p30"\nurl = "{charger}&pace=0"\nphases = 1\nmax_current_a = 16\n'
            f'departure = "{time.strftime("%H:%M", time.gmtime(time.time() + 20 * 3600))}"'
        )
        start("coordinator", "--config", tmp_path / "community.toml")
        start("agent", "--config", tmp_path / "agent.toml")
        neighbour = stack.enter_context(Peer(broker, "street"))
        wallbox = stack.enter_context(Devices(WallClock())).charger("keba-p30", f"{charger}&pace=0", ChargerSettings())

        def current_a():
            return max(wallbox.read().phase_currents_a or [0])

        def current_after_a_sunny_report_a():
            report = {"v": 1, "interval": utc_text(time.time() // 60 * 60), "low_kwh": -0.5, "high_kwh": -0.5}
            neighbour.say("homes/neighbour/report", report)
            time.sleep(0.2)
            return current_a()

        # The charger starts at its maximum, and the agent pauses it: alone, this car would wait.
        eventually(lambda: current_a() == 0)
        eventually(lambda: current_after_a_sunny_report_a() == 16, timeout_s=90)
        assert neighbour.messages("price")[-1]["zone"] == "producing"
        eventually(lambda: neighbour.messages("homes/a/ack"), timeout_s=90)
    assert [process.returncode for process in processes] == [0] * 5
    with closing(sqlite3.connect(tmp_path / "ledger.sqlite")) as ledger:
        assert ledger.execute("SELECT count(*) FROM readings").fetchone()[0] >= 1
