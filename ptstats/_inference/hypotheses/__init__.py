"""Private. The tests of a fit."""
