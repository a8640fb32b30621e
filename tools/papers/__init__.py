"""The published experiments that rtbeam builds on, repeated with its own simulator."""
