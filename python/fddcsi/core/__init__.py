"""What every other part stands on: the link, the channel's formula, errors and checks."""
