"""What we add to the papers. Each safeguard is one class, with its reason and its constants."""
