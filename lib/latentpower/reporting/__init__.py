"""What a report says and shows: tables, figures and prose for the notebooks."""
