"""The hardware-in-the-loop suite: the same steps for a real charger and a simulated one."""
