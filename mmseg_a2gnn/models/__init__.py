"""The networks, and how they load and train."""
