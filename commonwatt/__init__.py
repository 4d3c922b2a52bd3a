"""What every role of an energy community shares. `commonwatt.rules` is the public library."""

__version__ = "0.1.0"
