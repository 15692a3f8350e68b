"""From whatever a driver sends to clean samples, with every repair counted."""
