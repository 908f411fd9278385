"""What writers share, and replacing files safely."""
