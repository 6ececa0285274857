"""Small pure functions over whole populations."""
