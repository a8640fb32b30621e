"""Ripples and gamma bursts."""
