"""Bags and tables to arrays and back."""
