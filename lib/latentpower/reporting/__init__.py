"""What a report says and shows. It imports nothing of notebooks, or of how they are run."""
