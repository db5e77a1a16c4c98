"""Whole flowgraphs, which the commands run."""
