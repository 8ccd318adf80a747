"""The command line: finding subcommands, and talking to the user."""
