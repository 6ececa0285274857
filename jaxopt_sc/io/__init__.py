"""Schema-driven readers and writers."""
