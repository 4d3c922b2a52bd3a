"""Bringing the brokers' files up to date after a change of keys or members."""

from coordinator_broker.enrolment.mosquitto import reload_mosquitto, write_mosquitto_files
from coordinator_broker.enrolment.pilot import Pilot

NOT_RELOADED = "No broker of this community runs on this machine. Wherever one does, send it SIGHUP with these files."


def update_brokers(pilot: Pilot) -> bool:
    """True if a running broker has been told."""
    write_mosquitto_files(pilot)
    return reload_mosquitto(pilot)
