"""What two commands do with the connection between them."""
