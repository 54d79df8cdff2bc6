"""What users type, read as a model or a question."""
