"""The bedside window: a live bed, the ward overview, and review of a results folder."""
