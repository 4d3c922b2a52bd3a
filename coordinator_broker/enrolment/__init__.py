"""Setting up a pilot: its certificate authority, its homes, and its brokers' access rules."""
