"""A trial's tests, and the procedure that turns them into a verdict."""
