"""Showing things to a user, for results and studies alike: text and HTML, figures, and cells of a spreadsheet."""
