"""The one driver, and what turns its genes into a checked result."""
