"""Figures, HTML reports and spreadsheets made from results."""
