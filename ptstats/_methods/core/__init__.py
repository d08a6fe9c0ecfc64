"""The arrays that methods take and give, and the distributions that they share."""
