"""The mirror: a table for each published view, in the site's own database. ``[publish]`` in the study asks for it."""
