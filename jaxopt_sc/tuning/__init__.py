"""Designed experiments on an algorithm's settings."""
