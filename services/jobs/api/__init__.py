"""What the API calls: reading requests, looking jobs up, and telling workers about them."""
