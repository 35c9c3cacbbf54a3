"""A paper's methods, written from what a session did.

Each module yields sentences, and `paragraphs` joins them. A sentence cites a work by its key in `sources.SOURCES`.
"""
