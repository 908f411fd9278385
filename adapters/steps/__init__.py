"""What follows any reader: labels, separate searches, masses, features and the user's overrides."""
