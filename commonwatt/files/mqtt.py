"""What both roles' configs say about MQTT: ids, and the way to the broker."""

from typing import Annotated

from pydantic import AfterValidator, Field

from commonwatt.files.config import OneOrMore, Section
from commonwatt.wire.address import BrokerAddress
from commonwatt.wire.topics import check_slug

Slug = Annotated[str, AfterValidator(check_slug)]


def _broker_url(url: str) -> str:
    BrokerAddress.parse(url)
    return url


class MqttSection(Section):
    brokers: Annotated[tuple[Annotated[str, AfterValidator(_broker_url)], ...], OneOrMore, Field(min_length=1)] = (
        "mqtt://127.0.0.1:1883",
    )

    @property
    def addresses(self) -> list[BrokerAddress]:
        return [BrokerAddress.parse(url) for url in self.brokers]
