"""Solver adapters and runners. They know matrices and hints, and nothing of syntax, units or devices."""
