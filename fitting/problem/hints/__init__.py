"""What the data tell a search: where to start, and which optima are aliases."""
