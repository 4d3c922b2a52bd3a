"""What the agent keeps on disk: its memory, and the readings that the coordinator has not acknowledged."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from commonwatt.database import Format
from commonwatt.errors import InputError
from commonwatt.wire.outlook import OutlookMessage
from edge_agent.charge_point import ChargerMemory
from edge_agent.climate import ClimateMemory
from edge_agent.history import History
from edge_agent.metering import IntervalEnergy, MeterBook

_FORMAT = Format(
    "agent state",
    int.from_bytes(b"CWag"),
    [
        """
        CREATE TABLE memory (id INTEGER PRIMARY KEY CHECK (id = 1), json TEXT NOT NULL);
        CREATE TABLE outlook (id INTEGER PRIMARY KEY CHECK (id = 1), json BLOB NOT NULL);
        CREATE TABLE outbox (
            start_s INTEGER PRIMARY KEY, import_wh REAL NOT NULL, export_wh REAL NOT NULL, estimated INTEGER NOT NULL
        )
        """
    ],
)
MAX_OUTBOX = 64_800
"""45 days of one-minute intervals; 675 days of quarter-hours."""


@dataclass
class Memory:
    home: str
    meter: MeterBook
    chargers: list[ChargerMemory] = field(default_factory=list)
    climate: ClimateMemory | None = None
    history: History = field(default_factory=History)


class Store:
    def __init__(self, path: Path) -> None:
        self._path, self._db = path, _FORMAT.open(path)
        self._codec = TypeAdapter(Memory)

    def close(self) -> None:
        self._db.close()

    def load(self) -> Memory | None:
        row = self._db.execute("SELECT json FROM memory").fetchone()
        try:
            return self._codec.validate_json(row[0]) if row else None
        except ValidationError:
            raise InputError(f"{self._path}: the agent's state is damaged. Move the file away to start anew.") from None

    def save(
        self,
        memory: Memory,
        ended: Sequence[IntervalEnergy],
        acknowledged_s: Iterable[int],
        outlook: OutlookMessage | None,
    ) -> None:
        """One transaction, so that the counters' baselines and the intervals booked from them always agree."""
        with self._db:
            self._db.execute("REPLACE INTO memory VALUES (1, ?)", (self._codec.dump_json(memory).decode(),))
            if outlook:
                self._db.execute("REPLACE INTO outlook VALUES (1, ?)", (outlook.encode(),))
            self._db.executemany(
                "INSERT OR IGNORE INTO outbox VALUES (?, ?, ?, ?)",
                [(each.start_s, each.import_wh, each.export_wh, each.estimated) for each in ended],
            )
            self._db.executemany("DELETE FROM outbox WHERE start_s = ?", [(start_s,) for start_s in acknowledged_s])
            self._db.execute(
                "DELETE FROM outbox WHERE start_s <= (SELECT start_s FROM outbox ORDER BY 1 DESC LIMIT 1 OFFSET ?)",
                (MAX_OUTBOX,),
            )

    def load_outlook(self) -> OutlookMessage | None:
        row = self._db.execute("SELECT json FROM outlook").fetchone()
        return OutlookMessage.decode(row[0]) if row else None

    def outbox(self, after_s: float, count: int) -> list[IntervalEnergy]:
        rows = self._db.execute("SELECT * FROM outbox WHERE start_s > ? ORDER BY start_s LIMIT ?", (after_s, count))
        return [IntervalEnergy(start_s, imported, exported, bool(flag)) for start_s, imported, exported, flag in rows]
