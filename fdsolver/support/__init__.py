"""What every layer leans on: limits, threads, progress, text input, and files written whole."""
