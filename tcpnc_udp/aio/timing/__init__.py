"""The clock, timers, and the loop's sleep and shutdown."""
