"""How the state is shown: as HTML, as plots, and with widgets in the style of the page."""
