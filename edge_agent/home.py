"""What the agent knows of its home: it takes in each snapshot, and gives the situation to decide from."""

import logging
import math
from dataclasses import replace

from commonwatt.wire.outlook import OutlookMessage
from device_drivers.readings import MeterReading, ThermostatReading
from edge_agent.car_plan import usable_w
from edge_agent.charge_point import ChargePoint
from edge_agent.config import AgentConfig
from edge_agent.forecast import Forecast
from edge_agent.metering import IntervalEnergy, MeterBook
from edge_agent.room_plan import room_model
from edge_agent.safety import available_a
from edge_agent.site import Snapshot
from edge_agent.situation import Commands, RoomState, Situation
from edge_agent.store import Memory

log = logging.getLogger(__name__)

_METER_PATIENCE_S = 50.0
"""A meter may be silent this long before charging drops to the safe current."""
_FUSE_RESERVE_A = 0.5


class Home:
    def __init__(self, config: AgentConfig, memory: Memory | None) -> None:
        self._config = config
        interval_s, voltage_v = config.timetable.interval_s, config.connection.voltage_v
        self.meter = memory.meter if memory and memory.meter.interval_s == interval_s else MeterBook(interval_s)
        self.charge_points = [
            ChargePoint(f"{config.home} charger {number}", charger, config.control, voltage_v, config.zone)
            for number, charger in enumerate(config.chargers, 1)
        ]
        for point, remembered in zip(self.charge_points, memory.chargers if memory else [], strict=False):
            point.memory = remembered
        self.forecast = Forecast(config)
        self.solar_w = 0.0
        self._base_w = 0.0
        self._spare_a: float | None = None
        self._metered_s = self._setpoint_changed_s = -math.inf
        self._room: RoomState | None = None

    @property
    def memory(self) -> Memory:
        return Memory(self._config.home, self.meter, [point.memory for point in self.charge_points])

    def observe(self, snapshot: Snapshot, step_c: float, now_s: float, monotonic_s: float) -> list[IntervalEnergy]:
        """Returns the intervals that have ended."""
        for point, sample in zip(self.charge_points, snapshot.chargers, strict=True):
            point.observe(sample, now_s)
        self.solar_w = sum(max(0.0, each.reading.pv_w or 0.0) for each in snapshot.inverters if each)
        thermostat = snapshot.thermostat.reading if snapshot.thermostat else ThermostatReading()
        self._room = self._room_state(thermostat, step_c, monotonic_s)
        meter = snapshot.meter
        if meter and meter.reading.power_w is not None:
            controlled_w = sum(point.power_w for point in self.charge_points) + self._room_power_w(thermostat)
            self._smooth_base(meter.reading.power_w - controlled_w, meter.monotonic_s)
            self._spare_a = self._spare_under_fuse_a(meter.reading, meter.reading.power_w)
        elif self._spare_a is not None:
            self._spare_a = min(self._spare_a, 0.0) if monotonic_s - self._metered_s < _METER_PATIENCE_S else None
        if meter is None:
            return []
        read_at_s = now_s - (monotonic_s - meter.monotonic_s)
        return self.meter.add(read_at_s, meter.reading, 2 * self._config.connection.max_power_w)

    def situation(
        self, steps_a: list[float], outlook: OutlookMessage | None, now_s: float, monotonic_s: float
    ) -> Situation:
        timetable, control, forecast = self._config.timetable, self._config.control, self.forecast
        start_s = timetable.interval_start_s(now_s)
        forecast.update(outlook, start_s)
        cars = (point.state(step_a, monotonic_s) for point, step_a in zip(self.charge_points, steps_a, strict=True))
        room = self._room
        if room and (storage := forecast.storage(room.thermostat.loss_per_hour)):
            room = replace(room, storage=storage)
        return Situation(
            control,
            now_s,
            interval_end_s=start_s + timetable.interval_s,
            metered_kwh=self.meter.net_kwh(start_s),
            base_w=self._base_w,
            spare_a=self._spare_a,
            cars=tuple(
                replace(car, later=forecast.later_time(car.departure_s - control.deadline_margin_s))
                if car.demand_kwh
                else car
                for car in cars
            ),
            room=room,
            utility=forecast.rates,
        )

    def commanded(self, commands: Commands, situation: Situation, monotonic_s: float) -> None:
        for point, car, current_a in zip(self.charge_points, situation.cars, commands.currents_a, strict=True):
            point.offered(current_a, current_a >= 0.95 * available_a(car, situation), monotonic_s)
            session = point.memory.session
            if session and session.probed and not session.warned:
                reach_kwh = usable_w(car, situation) * max(0.0, car.departure_s - situation.now_s) / 3.6e6
                if car.demand_kwh > reach_kwh + 0.1:
                    session.warned = True
                    log.warning("%s: the car will be %.1f kWh short", point.name, car.demand_kwh - reach_kwh)
        if self._room and commands.setpoint_c != self._room.setpoint_c:
            self._setpoint_changed_s = monotonic_s

    def _room_state(self, reading: ThermostatReading, step_c: float, monotonic_s: float) -> RoomState | None:
        section = self._config.thermostat
        if not section or reading.room_c is None or reading.setpoint_c is None or reading.mode not in ("heat", "cool"):
            return None
        heating = reading.mode == "heat"
        # Without a sensor outdoors, a unit that is on is taken to have work to do.
        outdoor_c = reading.room_c + (-10 if heating else 5) if reading.outdoor_c is None else reading.outdoor_c
        since_change_s = monotonic_s - self._setpoint_changed_s
        return RoomState(section, reading.room_c, outdoor_c, reading.setpoint_c, heating, step_c, since_change_s)

    def _room_power_w(self, reading: ThermostatReading) -> float:
        room = self._room
        if room is None:
            return 0.0
        if reading.power_w is not None:
            return reading.power_w
        model = room_model(room.thermostat, room.heating, 900)
        return float(model.energy_kwh(room.room_c, room.outdoor_c, room.setpoint_c)) * 4000

    def _smooth_base(self, base_w: float, monotonic_s: float) -> None:
        smoothing_s = self._config.control.smoothing_s
        kept = math.exp((self._metered_s - monotonic_s) / smoothing_s) if smoothing_s else 0.0
        self._base_w, self._metered_s = kept * self._base_w + (1 - kept) * base_w, monotonic_s

    def _spare_under_fuse_a(self, reading: MeterReading, power_w: float) -> float:
        connection = self._config.connection
        busiest_a = max(reading.phase_currents_a or [power_w / connection.voltage_v / connection.phases])
        return connection.fuse_a - _FUSE_RESERVE_A - busiest_a
