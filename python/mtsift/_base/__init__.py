"""What everything else rests on: errors, types, text, time, channels, threads and progress."""
