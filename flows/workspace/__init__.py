"""A workspace: its settings, its locks and where its runs live."""
