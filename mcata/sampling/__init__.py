"""Composing components into samplers, and running them."""
