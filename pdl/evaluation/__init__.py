"""The figures by which an experiment or a controller is judged."""
