"""A user's own profile file: the examples of the manual."""

import re
from pathlib import Path

import pytest

from commonwatt.errors import InputError
from device_drivers.interfaces import ChargerSettings
from device_drivers.profile import load_profile
from simulators.physics import Car, House, Wallbox

MANUAL = (Path(__file__).parents[2] / "docs/adding-a-device.md").read_text(encoding="utf-8")
METER, CHARGER = re.findall(r"```toml\n(.*?)```", MANUAL, re.DOTALL)


def test_the_meter(tmp_path, server, devices):
    path, house = tmp_path / "My meter.TOML", House()
    path.write_text(METER)
    house.load_w = 600
    assert devices.meter(str(path), server.serve(str(path), "meter", house)).read().power_w == 600


@pytest.mark.parametrize(("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r")])
def test_the_charger_however_it_is_saved(tmp_path, server, devices, encoding, newline):
    path, box = tmp_path / "mine.toml", Wallbox(16, 1)
    path.write_text(CHARGER, encoding=encoding, newline=newline)
    box.plug_in(Car(10))
    charger = devices.charger(str(path), server.serve(str(path), "charger", House(box)), ChargerSettings())
    charger.set_current(10.5)
    assert charger.read().power_w == 2415
    box.advance(61)
    assert box.offered_a == 6


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("scale", "scael", "Did you mean scale"),
        ("scale = 0.1", "scale = 0,1", "line 21"),
        ("scale = 0.1", "scale = -0.1", "write.limit_a: .*negative scale"),
        ("scale = 0.1", "min = 6", "rules out 0"),
        ('"^EX-"', '"(EX"', "identity: pattern is no regular expression"),
        ("length = 8\n", "", "length"),
        ('"polling"', '"keep_alive"', "needs write.keep_alive"),
        ('[watchdog]\nfed_by = "polling"', "", r"needs \[watchdog\]"),
        ('9 = "F"', 'nine = "F"', "'nine' is no code"),
        ('9 = "F"', '9 = "fault"', "read.state: codes"),
        (CHARGER[CHARGER.index("[identity]") : CHARGER.index("[watchdog]")], "", r"needs \[identity\]"),
    ],
)
def test_a_mistake_is_explained(tmp_path, old, new, message):
    path = tmp_path / "mine.toml"
    path.write_text(CHARGER.replace(old, new))
    with pytest.raises(InputError, match=rf"mine\.toml.*{message}"):
        load_profile(str(path))
