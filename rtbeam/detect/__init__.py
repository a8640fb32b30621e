"""Spikes, oscillations, foci and bad electrodes."""
