"""Private. One view of every engine's frames."""
