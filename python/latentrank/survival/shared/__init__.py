"""What the survival models share: times as users give them, follow-up and imputation."""
