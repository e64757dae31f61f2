"""What everything needs: argument checks, whole-file writes, threads and progress, and the grid."""
