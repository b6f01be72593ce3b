"""Feature-domain methods."""
