"""`solve`, `front` and `check`: one request in, checked results out."""
