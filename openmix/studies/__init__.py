"""Run many chains."""
