"""What if: scenarios, and the risk of low numbers."""
