"""The questions that follow a first plan: explain, compare and sweep."""
