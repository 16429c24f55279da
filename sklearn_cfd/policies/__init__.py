"""What a logging policy would put at a rank."""
