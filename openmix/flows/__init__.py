"""Say where a point goes. A flow builds no grid and no matrix."""
