"""Time and memory, each beside a peer or a floor where there is one."""
