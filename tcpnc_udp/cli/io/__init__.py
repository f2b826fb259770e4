"""Input and output: files, pipes, terminals and connections."""
