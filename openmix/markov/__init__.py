"""The chain and its mathematics. It knows no flow."""
