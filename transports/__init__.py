"""The wire format, in-process queues and ZeroMQ."""
