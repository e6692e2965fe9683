"""Moving streams between processes and machines: the carriers, and the protocols over them."""
