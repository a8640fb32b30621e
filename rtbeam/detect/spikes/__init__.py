"""Spikes and sharp waves: a scan for candidates, their description, and the verdict."""
