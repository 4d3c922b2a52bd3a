"""The retained message with the timetable, the coming prices, and the past week's spare solar."""

from datetime import tzinfo
from itertools import pairwise
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import AwareDatetime, BaseModel, Field, model_validator

from commonwatt.rules import Outlook, Rates
from commonwatt.rules.outlook import DAY_S
from commonwatt.wire.messages import IntervalStart, Message

_Bounded = Annotated[float, Field(ge=-1e6, le=1e6)]


class PriceChange(BaseModel):
    model_config = Message.model_config

    start: IntervalStart
    buy: _Bounded
    sell: _Bounded


class Spare(BaseModel):
    model_config = Message.model_config

    start: IntervalStart
    kw_per_home: tuple[_Bounded | None, ...] = Field(max_length=1000)


class OutlookMessage(Message):
    MAX_BYTES: ClassVar[int] = 1_000_000

    sent: AwareDatetime
    minutes: int = Field(gt=0, le=60)
    round_minutes: int = Field(gt=0, le=60)
    currency: str = Field(default="", max_length=10)
    flat: bool
    prices: tuple[PriceChange, ...] = Field(min_length=1)
    """The utility's. Each holds until the next, and the last until `until`."""
    until: IntervalStart
    spare: Spare | None = None

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        times = [*(change.start for change in self.prices), self.until]
        in_order = all(before < after for before, after in pairwise(times))
        if self.minutes % self.round_minutes or not in_order or (times[-1] - times[0]).total_seconds() > 15 * DAY_S:
            raise ValueError("its times do not fit together")
        return self

    def outlook(self, timezone: tzinfo) -> Outlook:
        changes_s = [int(change.start.timestamp()) for change in self.prices]
        starts_s = np.arange(changes_s[0], self.until.timestamp(), self.minutes * 60)
        table = np.array([(change.buy, change.sell) for change in self.prices])
        rates = Rates(*table[np.searchsorted(changes_s, starts_s, side="right") - 1].T)
        spare_s, spare_kw = (int(self.spare.start.timestamp()), self.spare.kw_per_home) if self.spare else (0, ())
        return Outlook(changes_s[0], self.minutes * 60, rates, timezone, spare_s, np.array(spare_kw, float))
