"""Starting the far end through ssh, and carrying a command's streams. docs/wire.md specifies both."""
