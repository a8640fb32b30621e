"""Everything on the way in: LSL streams, recordings, replay, device profiles and units."""
