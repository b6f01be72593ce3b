"""The recognition pipeline, and the safeguards that hook into it."""
