"""What goes next, and on which path."""
