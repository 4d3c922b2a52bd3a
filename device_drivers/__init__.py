"""Meters, inverters, chargers and thermostats. Knows nothing of prices."""
