"""The files of --stats and --trace, written and read."""
