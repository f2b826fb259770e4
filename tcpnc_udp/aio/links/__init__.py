"""This machine's interfaces and routes, and the choice among them."""
