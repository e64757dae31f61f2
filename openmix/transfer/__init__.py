"""Ulam's method: from a flow to its transfer matrix. Start at `ulam`, which leads to the formula in `counting`."""
