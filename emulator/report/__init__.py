"""Tables, plots and HTML from finished results. Whatever users wrote stays text in all of them."""
