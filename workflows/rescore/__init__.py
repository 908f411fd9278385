"""The rescoring job. ``run`` puts its steps in order; the other jobs compose the same steps."""
