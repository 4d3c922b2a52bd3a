"""Simulated devices and homes, and the live demo."""
