"""Private. Fits by maximum likelihood, and their robust variances."""
