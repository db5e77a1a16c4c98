"""The experiments of the paper, behind `fddcsi reproduce`. The command is their public face."""
