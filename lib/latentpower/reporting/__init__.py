"""Tables, figures and prose for the notebooks, and the route from a notebook to one HTML file."""
