"""A plan to finished files. `blocks` says what a worker takes, `working` what it does, and `flows` in what order."""
