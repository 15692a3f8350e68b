"""Tables of samples, and of estimates."""
