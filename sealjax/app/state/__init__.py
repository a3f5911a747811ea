"""What a browser is working on: its scenario, pins, jobs and files. Nothing here uses Bokeh."""
