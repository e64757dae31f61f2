"""What everything needs: argument checks, whole-file writes, threads, the machine's limits, and the grid."""
