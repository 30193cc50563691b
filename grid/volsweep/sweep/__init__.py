"""One sweep from end to end, as its driver sees it."""
