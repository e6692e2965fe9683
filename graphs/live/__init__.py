"""A graph's parts as live processes: the handset, the link, the server, and what runs them."""
