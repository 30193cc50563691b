"""Rules that hold a forecast to what is plausible, whichever model made it."""
