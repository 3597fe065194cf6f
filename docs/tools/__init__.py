"""Scripts that write the manual's generated pages and pictures. Run them in the checkout.

`python -m docs.tools.reference` writes the reference for the API, the commands and the settings.
`python -m docs.tools.pictures` draws the pictures.
"""
