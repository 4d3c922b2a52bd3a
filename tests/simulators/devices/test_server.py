import contextlib
import socket
import struct
import subprocess
from urllib.parse import urlsplit

import pytest

from commonwatt.clock import SimulatedClock
from device_drivers.catalog import Devices
from device_drivers.interfaces import ChargerSettings
from simulators.devices.server import DeviceServer
from simulators.physics import Car, House, Room, Wallbox
from tests.support import COMMAND, commonwatt, listening, running


@pytest.fixture
def server():
    with DeviceServer() as server:
        yield server


@pytest.fixture
def house():
    house = House(Wallbox(16, 3), Room(21, 21, 0.05, 2.0, 3000), phases=3)
    house.wallbox.plug_in(Car(10, phases=1))
    house.outdoor_c, house.load_w, house.pv_w = 1, 100, 2670
    return house


def ask(url, function, address, number):
    """One request without pymodbus. Gives the words of a read, or the code of a refusal."""
    parts = urlsplit(url)
    with socket.create_connection((parts.hostname, parts.port), 5) as link:
        link.sendall(struct.pack(">3H2B2H", 7, 0, 6, int(parts.query[5:]), function, address, number))
        pdu = link.recv(300)[7:]
    if pdu[0] & 0x80:
        return pdu[1]
    body = pdu[1:] if function == 6 else pdu[2:]
    return list(struct.unpack(f">{len(body) // 2}H", body))


def test_keba_words(server, house):
    url = server.serve("keba-p30", "charger", house)
    assert [ask(url, 3, address, 2) for address in (1000, 1004, 1008, 1010)] == [[0, 3], [0, 7], [0, 16000], [0, 0]]
    assert ask(url, 6, 5004, 6000) == [5004, 6000]
    assert ask(url, 3, 1020, 2) == [0x0015, 0x0EA0]
    assert ask(url, 6, 5014, 0) == [5014, 0]
    assert ask(url, 3, 1000, 2) == [0, 5]


@pytest.mark.parametrize(
    ("request_words", "code"),
    [((3, 1008, 6), 2), ((3, 1001, 1), 2), ((3, 5004, 1), 2), ((4, 1000, 2), 1), ((6, 5004, 16), 3), ((99, 0, 0), 1)],
)
def test_keba_refusals(server, house, request_words, code):
    assert ask(server.serve("keba-p30", "charger", house), *request_words) == code
    assert house.wallbox.offered_a == 16


def test_daikin_words(server, house):
    url = server.serve("daikin-homehub", "thermostat", house)
    assert (ask(url, 4, 43, 1), ask(url, 4, 49, 2), ask(url, 3, 2, 2)) == ([100], [2100, 50], [1, 1])
    assert (ask(url, 6, 6, 26), ask(url, 6, 5, 31)) == ([6, 26], 3)
    assert ask(url, 3, 5, 2) == [21, 26]


def test_sunspec_words(server, house):
    url = server.serve("sunspec", None, house)
    headers = [ask(url, 3, address, 2) for address in (40000, 40002, 40070, 40122, 40190, 40297)]
    assert headers == [[0x5375, 0x6E53], [1, 66], [103, 50], [1, 66], [203, 105], [0xFFFF, 0]]
    assert ask(url, 3, 40084, 2) == [26700, 0xFFFF]
    house.pv_w = 240
    assert ask(url, 3, 40084, 2) == [24000, 0xFFFE]


def test_the_drivers_see_the_house(server, house):
    with Devices(SimulatedClock()) as devices:
        meter = devices.meter("sunspec", server.serve("sunspec", "meter", house))
        inverter = devices.inverter("sunspec", server.serve("sunspec", "inverter", house))
        first, first_pv_wh = meter.read(), inverter.read().energy_wh
        assert (first.power_w, first.phase_currents_a) == (1610, (13, -3, -3))
        house.advance(3600)
        assert (meter.read().import_wh - first.import_wh, inverter.read().energy_wh - first_pv_wh) == (1610, 2670)


def test_leaving_closes_every_port(house):
    with DeviceServer() as server:
        port = urlsplit(server.serve("sunspec", "meter", house)).port
        assert listening(port)
    assert not listening(port)


def test_the_command_serves_a_charger_and_logs_a_new_current():
    command = [*COMMAND, "device", "simulate", "keba-p30", "--phases", 1]
    with running(*command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        with Devices(SimulatedClock()) as devices:
            devices.charger("keba-p30", process.stdout.readline(), ChargerSettings()).set_current(10)
        assert any("Offers 10 A; the car draws 2300 W" in line for line in process.stderr)
    assert process.returncode == 0


def test_the_command_names_a_port_in_use():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = commonwatt("device", "simulate", "sunspec", "--port", taken.getsockname()[1])
    assert result.returncode == 1
    assert "Choose another port" in result.stderr


def test_stopping_drops_even_a_connection_that_has_just_come(server, house):
    for _ in range(50):
        url = server.serve("sunspec", "meter", house)
        with socket.create_connection(("127.0.0.1", urlsplit(url).port), 5) as link:
            server.stop(url)
            with contextlib.suppress(ConnectionResetError):
                assert link.recv(1) == b""
