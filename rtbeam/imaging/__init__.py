"""Offline source analysis: where a recording's events came from."""
