"""Near-duplicates, containment and spelling."""
