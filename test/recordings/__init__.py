"""Bags, tables and the command."""
