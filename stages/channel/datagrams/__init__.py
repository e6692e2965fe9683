"""Self-contained messages for thin links: their format, writing them and reassembling them."""
