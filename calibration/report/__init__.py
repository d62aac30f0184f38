"""Results as tables of text, as JSON, and as HTML pages."""
