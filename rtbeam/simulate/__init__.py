"""Simulated patients: seeded EEG of any length, with the truth of what was planted in it."""
