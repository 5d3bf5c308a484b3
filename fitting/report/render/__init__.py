"""The document as HTML and as PDF."""
