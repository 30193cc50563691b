"""One module for each command. Its `main` takes the parsed arguments, and says whether all went well."""
