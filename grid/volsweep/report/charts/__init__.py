"""Figures as plain dictionaries in plotly's schema. Its own classes would take longer than the rest of the report."""
