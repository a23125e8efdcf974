"""Test assembly: blueprints, parallel forms and diagnosis."""
