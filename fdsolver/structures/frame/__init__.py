"""Double-layer space frames, as plates and as trusses."""
