"""Reading a scenario from its folder."""

import csv
import math
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from commonwatt.errors import InputError
from commonwatt.files.community import Community
from commonwatt.files.config import load_config
from commonwatt.files.scenario import ChargingSession, Scenario


def load_scenario(folder: Path) -> Scenario:
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder. A scenario is a folder with community.toml and homes.csv.")
    community = load_config(folder / "community.toml", Community)
    zone, interval_s = community.zone, community.interval_minutes * 60
    rows: dict[str, dict[float, tuple[float, float]]] = defaultdict(dict)
    for row in _rows(folder / "homes.csv", zone, "time", "home", "load_kwh", "pv_kwh"):
        steps = rows[row.cells["home"]]
        instant_s = row.instant_s("time", fold=row.instant_s("time") in steps)
        if instant_s in steps:
            raise InputError(f"{row.place}: this home and time stand twice. Remove one of the rows.")
        steps[instant_s] = (row.number("load_kwh"), row.number("pv_kwh"))
    times_s = sorted({instant_s for steps in rows.values() for instant_s in steps})
    if not times_s:
        raise InputError(f"{folder / 'homes.csv'}: there are no rows below the header.")
    step_s = min((after - before for before, after in pairwise(times_s)), default=interval_s)
    if any(len(steps) != (times_s[-1] - times_s[0]) / step_s + 1 for steps in rows.values()):
        raise InputError(f"{folder / 'homes.csv'}: some rows are missing. Give every home every time step.")

    start_s = int(times_s[0] // interval_s * interval_s)
    edges_s = np.arange(start_s, times_s[-1] + step_s + interval_s - 1, interval_s)
    energies_kwh = np.empty((2, len(edges_s) - 1, len(rows)))
    for home, steps in enumerate(rows.values()):
        for side, totals_kwh in enumerate(np.cumsum([(0.0, 0.0), *(steps[at_s] for at_s in times_s)], axis=0).T):
            energies_kwh[side, :, home] = np.diff(np.interp(edges_s, [*times_s, times_s[-1] + step_s], totals_kwh))
    outdoor_c = None
    if (path := folder / "temperature.csv").exists():
        points = sorted(
            (row.instant_s("time"), row.number("outdoor_c")) for row in _rows(path, zone, "time", "outdoor_c")
        )
        outdoor_c = np.interp(edges_s[:-1], *np.array(points).T)
    sessions = _sessions(folder / "sessions.csv", zone, list(rows), start_s)
    return Scenario(community, tuple(rows), start_s, energies_kwh[0], energies_kwh[1], sessions, outdoor_c)


def _sessions(path: Path, zone: ZoneInfo, homes: list[str], start_s: int) -> tuple[ChargingSession, ...]:
    sessions = []
    for row in _rows(path, zone, "home", "arrival", "departure", "energy_kwh") if path.exists() else ():
        if row.cells["home"] not in homes:
            raise InputError(f"{row.place}: {row.cells['home']!r} is not in homes.csv. Correct the name.")
        times_s = row.instant_s("arrival"), row.instant_s("departure")
        session = ChargingSession(homes.index(row.cells["home"]), *times_s, row.number("energy_kwh"))
        if not start_s <= session.arrival_s < session.departure_s or session.energy_kwh < 0:
            raise InputError(f"{row.place}: a car arrives within the scenario, leaves later, and takes 0 kWh or more.")
        sessions.append(session)
    for before, after in pairwise(sorted(sessions)):
        if before.home == after.home and after.arrival_s < before.departure_s:
            raise InputError(f"{path}: two sessions of {homes[after.home]} overlap. A home has one charger here.")
    return tuple(sorted(sessions, key=lambda session: session.arrival_s))


class _Row:
    def __init__(self, place: str, cells: dict[str, str], zone: ZoneInfo) -> None:
        self.place, self.cells, self._zone = place, cells, zone

    def number(self, column: str) -> float:
        try:
            if math.isfinite(number := float(self.cells[column])):
                return number
        except ValueError:
            pass
        raise InputError(f"{self.place}: {column} is {self.cells[column]!r}. Write a number such as 1.25.")

    def instant_s(self, column: str, fold: int = 0) -> float:
        try:
            instant = datetime.fromisoformat(self.cells[column])
        except ValueError:
            raise InputError(f"{self.place}: {column} is {self.cells[column]!r}. Write 2026-06-01 12:00.") from None
        return (instant if instant.tzinfo else instant.replace(tzinfo=self._zone, fold=fold)).timestamp()


def _rows(path: Path, zone: ZoneInfo, *columns: str) -> Iterator[_Row]:
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            reader = csv.DictReader(file, restval="")
            if not set(columns) <= set(reader.fieldnames or ()):
                raise InputError(f"{path}, line 1: the header must name {','.join(columns)}.")
            for cells in reader:
                yield _Row(f"{path}, line {reader.line_num}", {name: cells[name].strip() for name in columns}, zone)
    except (OSError, UnicodeDecodeError, csv.Error) as error:
        raise InputError(f"{path}: cannot be read: {error}. It should be a CSV file in UTF-8.") from None
