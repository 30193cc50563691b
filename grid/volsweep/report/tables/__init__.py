"""The page's tables, and their LaTeX."""
