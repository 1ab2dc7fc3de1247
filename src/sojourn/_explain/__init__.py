"""The worked solution: each section is a function that yields blocks of a page."""
