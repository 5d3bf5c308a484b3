"""Sentences computed from results, shared by the first page and the sections. No drawing."""
