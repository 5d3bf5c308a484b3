"""Whether a model, its data and its options go together as the user meant. One topic a module."""
