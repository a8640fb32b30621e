"""Electrodes, montages, head models, lead fields and source grids."""
