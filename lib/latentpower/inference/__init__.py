"""Real patients: fitting a pilot, checking the model, and analysing a finished trial."""
