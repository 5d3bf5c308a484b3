"""Everything that the user is warned of: rules make `Diagnostic` records, and `wording` sets them as text."""
