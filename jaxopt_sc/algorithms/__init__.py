"""The metaheuristics: a file each, the same skeleton in each."""
