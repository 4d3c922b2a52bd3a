"""One home: read its devices, answer the price, meter its energy."""
