"""Private. From plain values and frames to summary tables and plots."""
