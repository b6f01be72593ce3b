"""Decision trees over phones in context."""
