"""Turn each heuristic of the search and the sampler off in turn. docs/ablation.md gives the results."""
