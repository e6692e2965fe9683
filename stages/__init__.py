"""The stage contract, the messages, and every stage, in folders that follow the signal."""
