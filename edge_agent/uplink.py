"""The agent's side of MQTT: reports and readings out, prices and acknowledgements in."""

import logging
import threading
from collections import deque

from commonwatt.rules import Price, Range
from commonwatt.rules.intervals import Round, utc
from commonwatt.wire.link import Link
from commonwatt.wire.messages import Acknowledgement, Metered, PriceMessage, Report
from commonwatt.wire.topics import Topics
from edge_agent.config import AgentConfig
from edge_agent.metering import IntervalEnergy

log = logging.getLogger(__name__)

_PRICES_KEPT = 8


class Uplink:
    def __init__(self, config: AgentConfig) -> None:
        self._home, self._topics, self._minutes = config.home, Topics(config.community), config.interval_minutes
        self._prices: deque[PriceMessage] = deque(maxlen=_PRICES_KEPT)
        self._acknowledged_s: deque[int] = deque(maxlen=10_000)
        self._arrived = threading.Condition()
        self._complained = False
        subscriptions = [self._topics.price, self._topics.home(config.home, "ack")]
        self.link = Link(config.mqtt.addresses, f"{config.community}/{config.home}", subscriptions, self._receive)

    def price(self, key: Round, timeout_s: float = 0.0) -> Price | None:
        """A price holds for the round that it names, whenever it arrived."""
        with self._arrived:
            message = self._arrived.wait_for(lambda: next((m for m in self._prices if m.key == key), None), timeout_s)
        return message.price if message else None

    def report(self, key: Round, home: Range) -> bool:
        low_kwh, high_kwh = (round(float(energy_kwh), 6) for energy_kwh in home)
        report = Report(interval=utc(key.interval_start_s), round=key.number, low_kwh=low_kwh, high_kwh=high_kwh)
        return self.link.publish(self._topics.home(self._home, "report"), report.encode())

    def send_reading(self, energy: IntervalEnergy) -> None:
        message = Metered(
            interval=utc(energy.start_s),
            import_kwh=round(energy.import_wh / 1000, 6),
            export_kwh=round(energy.export_wh / 1000, 6),
            estimated=energy.estimated,
        )
        self.link.publish(self._topics.home(self._home, "meter"), message.encode())

    def take_acknowledged_s(self) -> list[int]:
        return [self._acknowledged_s.popleft() for _ in range(len(self._acknowledged_s))]

    def _receive(self, topic: str, payload: bytes) -> None:
        if topic != self._topics.price:
            if acknowledgement := Acknowledgement.decode(payload):
                self._acknowledged_s.extend(int(start.timestamp()) for start in acknowledgement.intervals)
        elif message := PriceMessage.decode(payload):
            self._take_price(message)

    def _take_price(self, message: PriceMessage) -> None:
        if message.minutes != self._minutes:
            if not self._complained:
                log.error("the community's prices are ignored until interval_minutes = %d here too", message.minutes)
            self._complained = True
            return
        with self._arrived:
            if all(known.key != message.key for known in self._prices):
                self._prices.append(message)
                self._arrived.notify_all()
