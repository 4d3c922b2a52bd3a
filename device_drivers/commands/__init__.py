"""`commonwatt device list`, `probe` and `dump`. None of them writes to a device."""
