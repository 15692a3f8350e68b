"""What the node and the bags share: layouts, conventions, markers and frames."""
