"""Work on recordings: read, estimate, write. Behind both the command and the service."""
