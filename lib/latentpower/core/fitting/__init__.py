"""The one likelihood: its maximum, and its expected information."""
