"""The output folder: writing it as a sweep goes, and reading it back."""
