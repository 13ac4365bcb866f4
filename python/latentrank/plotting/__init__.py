"""The drawing behind every ``plot`` method. Importing it imports matplotlib."""
