"""The views' palette."""

INK, MUTED, FAINT = "#1f2933", "#616e7c", "#c3ccd6"
BLUE, ORANGE, GREEN, RED, PURPLE = "#1769d2", "#e8790c", "#1a7f4b", "#cf2a2a", "#8a3ffc"
