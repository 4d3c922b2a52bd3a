"""Simulated devices: real register maps, served over Modbus, with a simulated house behind them."""
