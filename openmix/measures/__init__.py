"""Turn a field or a chain into numbers."""
