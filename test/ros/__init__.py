"""The node, as a process over DDS."""
