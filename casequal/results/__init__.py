"""The records that users get back."""
