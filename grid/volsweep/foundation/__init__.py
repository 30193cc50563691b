"""What every layer may use: errors, settings, wording, files and child processes."""
