"""Two stages: the split of a program, and the masters, subproblems and adversaries built on it."""
