"""One charger over time: its session, and what has been learned of the car."""

import logging
from dataclasses import dataclass, field
from datetime import datetime, timedelta, tzinfo

from device_drivers.readings import ChargerReading
from edge_agent.config import ChargerSection, ControlSection
from edge_agent.counter import EnergyCounter
from edge_agent.situation import CarState
from edge_agent.worker import Sample

log = logging.getLogger(__name__)

_DRAWING_W = 200.0
_SETTLE_S = 8.0
"""A car follows a new limit within 5 s."""
_LONGEST_PROBE_S = 300.0


@dataclass(frozen=True)
class Need:
    energy_kwh: float
    departure_s: float


@dataclass
class Session:
    need: Need
    full_w: float
    w_per_a: float
    delivered_kwh: float = 0.0
    probed: bool = False
    warned: bool = False


@dataclass
class ChargerMemory:
    """What outlasts a restart."""

    session: Session | None = None
    next_need: Need | None = None
    counter: EnergyCounter = field(default_factory=EnergyCounter)
    counted_at_s: float = 0.0


def next_time_of_day_s(now_s: float, minute: int, zone: tzinfo) -> float:
    """On the wall clock, so that 07:00 stays 07:00 when the clocks change."""
    midnight = datetime.fromtimestamp(now_s, zone).replace(hour=0, minute=0, second=0, microsecond=0)
    candidates_s = ((midnight + timedelta(days=days, minutes=minute)).timestamp() for days in range(3))
    return next(instant_s for instant_s in candidates_s if instant_s > now_s)


class ChargePoint:
    def __init__(
        self, name: str, charger: ChargerSection, control: ControlSection, voltage_v: float, zone: tzinfo
    ) -> None:
        self.name, self._charger, self._control, self._zone = name, charger, control, zone
        self._nominal_w_per_a = voltage_v * charger.phases
        self.memory = ChargerMemory()
        self.power_w = self.offered_a = self._drawn_a = 0.0
        self._sample: Sample[ChargerReading] | None = None
        self._switched_s = self._drawing_since_s = self._offer_changed_s = -float("inf")
        self._flat_out = False

    def set_need(self, need: Need) -> None:
        """For the car that is plugged in, counted from its arrival, or else for the next one."""
        if self.memory.session:
            self.memory.session.need, self.memory.session.warned = need, False
        else:
            self.memory.next_need = need

    def observe(self, sample: Sample[ChargerReading] | None, now_s: float) -> None:
        if sample is None or sample is self._sample:
            return
        before, self._sample, reading = self._sample, sample, sample.reading
        if reading.state in ("B", "C", "D") and self.memory.session is None:
            self._begin_session(now_s)
        energy_wh = self._energy_wh(reading, now_s, sample.monotonic_s - before.monotonic_s if before else 0.0)
        if self.power_w < _DRAWING_W:
            self._drawing_since_s = before.monotonic_s if before else sample.monotonic_s
        session = self.memory.session
        self._measure(reading, session)
        if session:
            session.delivered_kwh += energy_wh / 1000
            self._learn(session, sample.monotonic_s)
            if reading.state == "A":
                log.info("%s: the car left with %.1f kWh", self.name, session.delivered_kwh)
                self.memory.session = None

    def offered(self, current_a: float, flat_out: bool, monotonic_s: float) -> None:
        if (current_a > 0) != (self.offered_a > 0):
            self._switched_s = monotonic_s
        if abs(current_a - self.offered_a) > 0.05 * self.offered_a:
            self._offer_changed_s = monotonic_s
        self.offered_a, self._flat_out = current_a, flat_out

    def state(self, step_a: float, monotonic_s: float) -> CarState:
        session = self.memory.session
        if session is None:
            return CarState(self._charger, 0.0, 0.0, 0.0, self._nominal_w_per_a, step_a, self.offered_a)
        demand_kwh = max(0.0, session.need.energy_kwh - session.delivered_kwh)
        return CarState(
            *(self._charger, demand_kwh, session.need.departure_s, session.full_w, session.w_per_a, step_a),
            *(self.offered_a, self._drawn_a, monotonic_s - self._switched_s, not session.probed),
        )

    def _begin_session(self, now_s: float) -> None:
        need, charger = self.memory.next_need, self._charger
        if need is None or need.departure_s <= now_s:
            need = Need(charger.energy_kwh, next_time_of_day_s(now_s, charger.departure, self._zone))
        full_w = self._nominal_w_per_a * charger.max_current_a
        self.memory.session = Session(need, full_w, self._nominal_w_per_a, probed=self._control.probe_s == 0)
        self.memory.next_need, self._switched_s = None, -float("inf")
        due = datetime.fromtimestamp(need.departure_s, self._zone)
        log.info("%s: a car is plugged in, and gets %.1f kWh by %s", self.name, need.energy_kwh, f"{due:%a %H:%M}")

    def _energy_wh(self, reading: ChargerReading, now_s: float, elapsed_s: float) -> float:
        memory = self.memory
        if reading.energy_wh is None:
            return 0.0 if memory.counter.baseline_wh is not None else (reading.power_w or 0.0) * elapsed_s / 3600
        most_w = 1.2 * self._nominal_w_per_a * self._charger.max_current_a
        step = memory.counter.step(reading.energy_wh, most_w * max(elapsed_s, now_s - memory.counted_at_s) / 3600)
        if step is None:
            return 0.0
        memory.counted_at_s = now_s
        return step.energy_wh

    def _measure(self, reading: ChargerReading, session: Session | None) -> None:
        w_per_a = session.w_per_a if session else self._nominal_w_per_a
        if reading.power_w is not None:
            self.power_w = reading.power_w
        else:
            self.power_w = self.offered_a * w_per_a if reading.state in ("C", "D") else 0.0
        # Without currents, the lowest that can explain the power: an error then lies on the fuse's safe side.
        currents_a = reading.phase_currents_a
        self._drawn_a = max(currents_a) if currents_a else self.power_w / self._nominal_w_per_a

    def _learn(self, session: Session, monotonic_s: float) -> None:
        drawing = self.offered_a > 0 and self.power_w >= _DRAWING_W
        if drawing and monotonic_s - self._offer_changed_s >= _SETTLE_S:
            session.w_per_a = min(self.power_w / self.offered_a, 1.15 * self._nominal_w_per_a)
            at_most_w = session.w_per_a * self._charger.max_current_a
            session.full_w = at_most_w if self._flat_out else max(session.full_w, self.power_w)
        if not session.probed and self.offered_a > 0:
            measured = drawing and monotonic_s - self._drawing_since_s >= self._control.probe_s
            session.probed = measured or monotonic_s - self._switched_s >= _LONGEST_PROBE_S
            if session.probed:
                # A probe need not last the minimum time.
                self._switched_s = -float("inf")
