"""What the workers make: models and nowcasts, and the bounds on how many are kept."""
