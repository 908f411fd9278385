"""psmsift's own files: the model, the cascade plan and the result folder."""
