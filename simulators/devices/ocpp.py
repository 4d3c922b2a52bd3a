"""A charge point that dials a central system on loopback, with a simulated wallbox behind it.

It has no clock of its own. It asks the central system for the time, and leaves the end of a profile to the wallbox's
watchdog, so it runs on simulated time too. It refuses every call that breaks the schemas of OCPP 1.6.
"""

import base64
import contextlib
import queue
import secrets
import socket
import sys
import threading
from decimal import Decimal
from functools import partial
from json import dumps, loads

from ocpp.messages import MessageType, get_validator  # type: ignore[import-untyped]
from websockets.exceptions import WebSocketException
from websockets.sync.client import connect

from device_drivers.interfaces import DeviceError
from device_drivers.ocpp.connector import CURRENT, ENERGY, POWER
from device_drivers.ocpp.rpc import MAX_MESSAGE_BYTES, SILENT_LOG, SUBPROTOCOL, CallError, Payload, Rpc, parse_time_s
from simulators.physics import Car, Wallbox

_HOST, _IDENTITY = "127.0.0.1", "simulated"
_REDIAL_S = 0.1
_ACCEPTED, _REJECTED = {"status": "Accepted"}, {"status": "Rejected"}


class SimulatedChargePoint:
    def __init__(self, wallbox: Wallbox, port: int = 0) -> None:
        self.purposes = {"TxDefaultProfile", "TxProfile"}
        """The profiles that it takes."""
        self.configuration = {
            "ChargingScheduleAllowedChargingRateUnit": "Current",
            "MeterValuesSampledData": f"{ENERGY},{POWER},{CURRENT}",
            "MeterValueSampleInterval": "60",
        }
        self._wallbox = wallbox
        # Linux lets the central system bind beside this socket, which keeps the port from being given to another.
        self._reserved = socket.socket()
        self._reserved.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            self._reserved.bind((_HOST, port))
            self._port = self._reserved.getsockname()[1]
        except OSError:
            self._reserved.close()
            raise
        if sys.platform != "linux":
            self._reserved.close()
        self._login = f"{_IDENTITY}:{secrets.token_urlsafe(12)}"
        self.url = f"ocpp://{self._login}@{_HOST}:{self._port}"
        self._profiles: dict[str, Payload] = {}
        self._transaction: tuple[int, Car, str] | None = None
        self._now = ""
        self._booted = False
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._run, name="simulated charge point", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._stopped.set()
        self._thread.join()
        self._reserved.close()

    def _run(self) -> None:
        while not self._stopped.is_set():
            with (
                contextlib.suppress(OSError, WebSocketException, DeviceError),
                socket.create_connection((_HOST, self._port)) as link,
            ):
                link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                with connect(
                    f"ws://{_HOST}:{self._port}/{_IDENTITY}",
                    sock=link,
                    subprotocols=[SUBPROTOCOL],
                    additional_headers={"Authorization": f"Basic {base64.b64encode(self._login.encode()).decode()}"},
                    max_size=MAX_MESSAGE_BYTES,
                    close_timeout=1,
                    logger=SILENT_LOG,
                ) as connection:
                    self._converse(Rpc(connection, "the central system"))
            self._stopped.wait(_REDIAL_S)

    def _converse(self, rpc: Rpc) -> None:
        calls: queue.SimpleQueue[tuple[str, str, Payload]] = queue.SimpleQueue()
        receiver = threading.Thread(target=rpc.receive, args=[lambda *call: calls.put(call)], daemon=True)
        receiver.start()
        if not self._booted:
            rpc.call("BootNotification", {"chargePointVendor": "Commonwatt", "chargePointModel": "Simulator"})
            self._booted = True
        while receiver.is_alive() and not self._stopped.is_set():
            try:
                call_id, action, payload = calls.get(timeout=_REDIAL_S)
            except queue.Empty:
                continue
            self._now = rpc.call("Heartbeat", {})["currentTime"]
            self._follow_the_plug(rpc)
            rpc.answer(call_id, partial(self._handle, action, payload))
            if action == "TriggerMessage" and payload.get("requestedMessage") == "StatusNotification":
                self._send_status(rpc)
            elif action == "TriggerMessage" and payload.get("requestedMessage") == "MeterValues":
                self._send_samples(rpc)

    def _follow_the_plug(self, rpc: Rpc) -> None:
        if self._transaction and self._transaction[1] is not self._wallbox.car:
            stop = {"transactionId": self._transaction[0], "meterStop": round(self._wallbox.energy_wh)}
            self._transaction = None
            self._profiles.pop("TxProfile", None)
            self._apply()
            rpc.call("StopTransaction", {**stop, "timestamp": self._now, "reason": "EVDisconnected"})
        # Like a charger set to free charging, it starts by itself.
        if (car := self._wallbox.car) and not self._transaction:
            start = {"connectorId": 1, "idTag": "free", "meterStart": round(self._wallbox.energy_wh)}
            reply = rpc.call("StartTransaction", {**start, "timestamp": self._now})
            self._transaction = (reply["transactionId"], car, self._now)

    def _handle(self, action: str, payload: Payload) -> Payload:
        if not action.isalpha():
            raise CallError("NotImplemented")
        try:
            validator = get_validator(MessageType.Call, action, "1.6", parse_float=Decimal)
        except OSError:
            raise CallError("NotImplemented") from None
        if not validator.is_valid(loads(dumps(payload), parse_float=Decimal)):
            raise CallError("FormationViolation")
        match action:
            case "TriggerMessage":
                known = payload["requestedMessage"] in ("StatusNotification", "MeterValues")
                return _ACCEPTED if known and payload.get("connectorId", 1) == 1 else _REJECTED
            case "GetConfiguration":
                rows = [row for row in self.configuration.items() if row[0] in payload.get("key", row)]
                return {"configurationKey": [{"key": key, "value": value, "readonly": False} for key, value in rows]}
            case "ChangeConfiguration":
                if payload["key"] not in self.configuration:
                    return {"status": "NotSupported"}
                self.configuration[payload["key"]] = payload["value"]
                return _ACCEPTED
            case "SetChargingProfile":
                return self._set_profile(payload["csChargingProfiles"])
            case "ClearChargingProfile":
                for purpose, profile in list(self._profiles.items()):
                    if payload.get("id", profile["chargingProfileId"]) == profile["chargingProfileId"] and (
                        payload.get("chargingProfilePurpose", purpose) == purpose
                    ):
                        del self._profiles[purpose]
                self._apply()
                return _ACCEPTED
        raise CallError("NotSupported")

    def _set_profile(self, profile: Payload) -> Payload:
        purpose, running = profile["chargingProfilePurpose"], self._transaction and self._transaction[0]
        unit = "A" if "Current" in self.configuration["ChargingScheduleAllowedChargingRateUnit"] else "W"
        if purpose not in self.purposes or profile["chargingSchedule"]["chargingRateUnit"] != unit:
            return _REJECTED
        if purpose == "TxProfile" and (not running or profile.get("transactionId", running) != running):
            return _REJECTED
        self._profiles[purpose] = profile
        self._apply()
        return _ACCEPTED

    def _apply(self) -> None:
        """Set the limit of now, and have the watchdog make the next change."""
        box, now_s = self._wallbox, parse_time_s(self._now) or 0.0
        spans = [span for purpose in ("TxProfile", "TxDefaultProfile") for span in self._spans(purpose, now_s)]

        def limit_a(at_s: float) -> float:
            return next((limit for start_s, end_s, limit in spans if start_s <= at_s < end_s), box.max_current_a)

        edges_s = sorted(edge_s for span in spans for edge_s in span[:2] if edge_s > now_s)
        change_s = next((edge_s for edge_s in edges_s[:-1] if limit_a(edge_s) != limit_a(now_s)), now_s)
        box.failsafe_current_a, box.failsafe_timeout_s = limit_a(change_s), change_s - now_s
        box.feed_watchdog()
        box.limit_a = limit_a(now_s)

    def _spans(self, purpose: str, now_s: float) -> list[tuple[float, float, float]]:
        """Start, end and amperes of each period."""
        if purpose not in self._profiles:
            return []
        schedule = self._profiles[purpose]["chargingSchedule"]
        zero_s = parse_time_s(schedule.get("startSchedule", self._transaction and self._transaction[2])) or now_s
        periods = schedule["chargingSchedulePeriod"]
        ends_s = [period["startPeriod"] for period in periods[1:]] + [schedule.get("duration", 1e9)]
        phases = min(periods[0].get("numberPhases", 3), self._wallbox.phases)
        per_a = 1 if schedule["chargingRateUnit"] == "A" else phases * 230
        return [
            (zero_s + period["startPeriod"], zero_s + end_s, period["limit"] / per_a)
            for period, end_s in zip(periods, ends_s, strict=True)
        ]

    def _send_status(self, rpc: Rpc) -> None:
        box = self._wallbox
        idle = "SuspendedEV" if box.offered_a else "SuspendedEVSE"
        status = "Available" if box.car is None else "Charging" if box.power_w > 0 else idle
        rpc.call("StatusNotification", {"connectorId": 1, "errorCode": "NoError", "status": status})

    def _send_samples(self, rpc: Rpc) -> None:
        box = self._wallbox
        samples = [
            {"measurand": ENERGY, "unit": "kWh", "value": f"{box.energy_wh / 1000:.4f}"},
            {"measurand": POWER, "unit": "W", "value": f"{box.power_w:.1f}"},
            *(
                {"measurand": CURRENT, "unit": "A", "phase": f"L{phase}", "value": f"{power_w / box.voltage_v:.3f}"}
                for phase, power_w in enumerate(box.phase_powers_w, 1)
            ),
        ]
        payload: Payload = {"connectorId": 1, "meterValue": [{"timestamp": self._now, "sampledValue": samples}]}
        if self._transaction:
            payload["transactionId"] = self._transaction[0]
        rpc.call("MeterValues", payload)
