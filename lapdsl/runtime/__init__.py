"""What statements are made of: their declaration, their options, the call and the session's state."""
