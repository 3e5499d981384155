"""What every layer may use: errors, wording, markup, threads and arrays."""
