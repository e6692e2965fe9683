"""The base station: it keeps every message, shows each one once, and delivers replies."""
