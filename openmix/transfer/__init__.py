"""Turn a flow, or tracks, into a matrix."""
