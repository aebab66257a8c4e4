"""What a user holds, and its storage."""
