"""The colours and type of every plot."""

# These stay apart under the common kinds of colour blindness.
COLOURS = ("#1f6fb2", "#e08a1e", "#2a9d78", "#c8452f", "#8a63b8", "#56b4e9", "#8c6d46", "#d17fb0")
BLUE, ORANGE, GREEN, RED = COLOURS[:4]
INK, GREY, PALE = "#1f2933", "#7b8794", "#e1e6eb"
FONT, SMALL = "DejaVu Sans", 8.5
